"""The one interface behind which every stream of samples sits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ

# (channels, samples) in microvolts, from the driver onward. float32 holds every value of a
# 24-bit converter exactly. Any memory order is allowed.
Samples = NDArray[np.float32]

# (samples,) unsigned 24-bit Status words: trigger inputs in bits 0-15, system bits above.
StatusWords = NDArray[np.int32]

# "exg" is any other electrode (EXG, EOG, EMG, ECG); "other" is a sensor.
ChannelKind = Literal["eeg", "exg", "other"]

MICROVOLTS_PER_BIT = 1 / 32


class Marker(NamedTuple):
    """A text event. `sample` counts the samples that the source has delivered, from 0."""

    sample: int
    text: str


@dataclass(frozen=True)
class StreamInfo:
    """What a source delivers. `channels` never includes the Status channel."""

    name: str
    rate_hz: float
    channels: tuple[str, ...]
    kinds: tuple[ChannelKind, ...]
    has_status: bool
    n_samples: int | None = None  # known for recordings only
    simulated: bool = False

    def __post_init__(self) -> None:
        if not 1 <= len(self.channels) <= MAX_CHANNELS:
            raise InputError(
                f"{self.name} has {len(self.channels)} signal channels; "
                f"between 1 and {MAX_CHANNELS} are supported."
            )
        if not 1 <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self.name} is sampled at {self.rate_hz:g} Hz; "
                f"a regular rate between 1 and {MAX_RATE_HZ:g} Hz is needed."
            )


@dataclass(frozen=True)
class Block:
    """Consecutive samples, owned by the receiver. There may be none, when only markers arrived.

    Lost samples take no room on the sample axis: `lost_before` says how many are missing just
    before this block, which then has at least one sample. A marker may point before or after
    the block that carries it; one that fell into a gap points at the first sample after it.
    """

    data: Samples
    status: StatusWords | None = None
    markers: tuple[Marker, ...] = ()
    lost_before: int = 0
    # How long ago its last sample was measured, when `read` returned it. A backlog is old.
    age_s: float = 0.0


class Source(Protocol):
    """An open stream. One thread reads it."""

    @property
    def info(self) -> StreamInfo: ...

    def read(self, timeout_s: float) -> Block | None:
        """Return as soon as there is anything, or None after `timeout_s`.

        A recording raises EOFError at its end. A live source never ends: while its peer is away
        it returns None and tries to reconnect.
        """

    def close(self) -> None: ...


def blocks_of(source: Source) -> Iterator[Block]:
    """Everything that a source delivers, up to its end."""
    with suppress(EOFError):
        while True:
            if block := source.read(0.2):
                yield block


def to_words(values: NDArray) -> StatusWords:
    """Turn a trigger channel that came as numbers, perhaps negative ones, into Status words."""
    whole = np.rint(values, dtype=np.float64)
    whole[~(np.abs(whole) < 2**53)] = 0  # NaN too
    return (whole.astype(np.int64) & 0xFFFFFF).astype(np.int32)
