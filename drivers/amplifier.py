"""The base of every source part: one connection to an amplifier.

`drivers.live.source` joins successive connections into one stream, with its gaps and markers.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.parts.registry import Part
from drivers.source import Marker, Samples, StatusWords, StreamInfo


class Chunk(NamedTuple):
    """Consecutive samples, as received. Only `data`, (channels, samples) in microvolts, is needed.

    `status` has a trigger word for each sample if `info.has_status`. If the source is `stamped`,
    `times` has each sample's stamp in seconds, on any clock. Otherwise it is the
    `time.perf_counter()` at which the last sample arrived; left out, that is now. `lost` counts
    the samples known to be missing just before this chunk. Each of `markers` counts its `sample`
    from this chunk's first.
    """

    data: Samples
    status: StatusWords | None = None
    times: NDArray[np.float64] | float | None = None
    lost: int = 0
    markers: tuple[Marker, ...] = ()


class Found(NamedTuple):
    """An amplifier in view: a line for the user, and the `[source]` keys that would choose it."""

    description: str
    keys: Mapping[str, Any]


class Amplifier(Part):
    """A source of live samples, chosen by `[source] kind`. An instance is one connection.

    Give the class a `name` and its `Settings`, set `self.info` in `__init__`, and write `receive`.
    The session notices silence, connects again by making a new instance, marks gaps, and places
    LSL markers on the samples.
    """

    kind = "source"
    simulated: ClassVar[bool] = False  # its signal comes from no person, and is labelled so
    maker: ClassVar[str | None] = None  # the manufacturer, for exported data sets
    counts_losses: ClassVar[bool] = False  # `Chunk.lost` tells every loss, so lateness is no gap
    stamped: ClassVar[bool] = False  # chunks have a stamp for each sample, which shows losses

    info: StreamInfo

    def __init__(self, settings: Any) -> None:
        """Connect, and set `self.info`. `settings` is an instance of this class's `Settings`.

        Raise ConnectionError, or any OSError, if the amplifier is not there: the call is repeated
        until `source.connect_timeout_s` has passed. Raise InputError if waiting cannot help.
        """

    def receive(self, timeout_s: float) -> Chunk | None:
        """Return the samples that have come, waiting at most `timeout_s` for the first; or None.

        Raise ConnectionError once the amplifier is gone, and InputError if it is set up wrongly.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Release the amplifier. This is called once, also after an error in `receive`."""

    def expect(self, cues: Mapping[str, str]) -> None:
        """Take note of the class of each cue's code or text, once after connecting."""

    def hear(self, text: str) -> None:
        """Take note of a marker of the session, such as the cue code "1". A simulation needs it.

        It is called between calls of `receive`, on the same thread, as soon as the marker arrives.
        """

    def clock_offset_s(self) -> float:
        """Return what to add to the stamps to get `time.perf_counter()`, if that is known."""
        return 0.0

    @classmethod
    def discover(cls, settings: Any) -> Sequence[Found]:
        """List the amplifiers in view, within a few seconds, for `doctor` and the launcher."""
        return ()


def chunk_problem(chunk: object, source: Amplifier) -> str | None:
    """Say how a chunk contradicts its source's `info` and traits, if it does."""
    if not (isinstance(chunk, Chunk) and isinstance(chunk.data, np.ndarray)):
        return f"gave {type(chunk).__name__}, not a Chunk that holds an array"
    shape, n_channels = chunk.data.shape, len(source.info.channels)
    if len(shape) != 2 or shape[0] != n_channels:
        return f"gave data of shape {shape}, not ({n_channels} channels, samples)"
    if source.info.has_status and getattr(chunk.status, "shape", None) != shape[1:]:
        return "has info.has_status, but gave no array with a Status word for each sample"
    if source.stamped and getattr(chunk.times, "shape", None) != shape[1:]:
        return "is `stamped`, but gave no array with a time for each sample"
    return None if chunk.lost >= 0 else f"gave lost = {chunk.lost}"


def largest_chunk(rate_hz: float) -> int:
    """A backlog is handed on in pieces of this many samples, so that it floods no buffer."""
    return max(256, round(rate_hz / 8))
