"""What a stream is cut into: windows to decode, and seconds by which to watch the electrodes."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from bci_online.streaming.filters import Array
from drivers.source import Samples


class Raw(NamedTuple):
    """A stretch of the plan's inputs, thinned to about 128 Hz but not filtered."""

    samples: Samples
    with_mains: Samples  # the same, before any mains was taken out
    rate_hz: float
    source_hz: float  # the stream's own rate
    end_sample: int
    mains_hz: int = 0  # strong mains that the filters remove, and that was taken out here too
    mains_uv: float = 0.0


@dataclass(frozen=True)
class Window:
    """A stretch of signal. It knows nothing of the cue."""

    values: Array  # (bands, channels, samples)
    levels: Array  # see `artifacts.measure`
    emg_active: bool
    raw: Raw
    samples_lost: int = 0
    cms_out: bool = False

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
