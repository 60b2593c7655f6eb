"""What a stream is cut into: windows to decode, and seconds by which to watch the electrodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from bci_online.streaming.artifacts import measure
from bci_online.streaming.filters import Array
from bci_online.streaming.mains import Cleaned, MainsRemover
from drivers.source import Samples


@dataclass(frozen=True)
class Raw:
    """A stretch of the plan's inputs, thinned to about 128 Hz but not filtered."""

    with_mains: Samples
    rate_hz: float
    source_hz: float  # the stream's own rate
    end_sample: int
    remover: MainsRemover
    joins: tuple[int, ...] = ()  # the columns before which a few samples were lost

    @cached_property
    def cleaned(self) -> Cleaned:
        """The same without strong mains that the decoder's filters remove."""
        return self.remover.clean(self.with_mains, self.joins)


@dataclass(frozen=True)
class Window:
    """A stretch of signal. It knows nothing of the cue."""

    values: Array  # (bands, channels, samples)
    raw: Raw
    emg_active: bool
    samples_lost: int = 0
    cms_out: bool = False
    early_levels: Array | None = None  # with the mains, where they could be measured ahead

    @cached_property
    def levels(self) -> Array:
        """Of the signal without mains; see `artifacts.measure`."""
        return measure(self.raw.cleaned.samples)

    @property
    def unsound(self) -> str:
        """Why the window must not move a device, though it can be decoded; or an empty string."""
        return "CMS out of range" if self.cms_out else "samples lost" if self.samples_lost else ""


@dataclass(frozen=True)
class Trial:
    """A cue and its window, or the reason why it has none. A sliding window has no cue."""

    onset_sample: int
    end_sample: int
    cue: int | None
    window: Window | Literal["gap", "incomplete"]
    seconds: tuple[Raw, ...] = ()  # since the trial before, unless the cutter has a watcher
