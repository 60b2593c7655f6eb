"""One connection to a live peer. `drivers.live.source` joins successive links into one Source."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples, StatusWords, StreamInfo


class Chunk(NamedTuple):
    """At least one sample, as received."""

    data: Samples
    status: StatusWords | None
    # Seconds: a time stamp for each sample, or only the time at which the last one arrived.
    times: NDArray[np.float64] | float


class Link(Protocol):
    info: StreamInfo
    stamped: bool  # whether the peer stamps its samples

    def receive(self, timeout_s: float) -> Chunk | None:
        """Raise ConnectionError once the peer is gone, InputError if it is wrongly configured."""

    def clock_offset_s(self) -> float:
        """What to add to a chunk's times to get `time.perf_counter()`."""

    def close(self) -> None: ...


def largest_chunk(rate_hz: float) -> int:
    """A backlog is handed on in pieces of this many samples, so that it floods no buffer."""
    return max(256, round(rate_hz / 8))
