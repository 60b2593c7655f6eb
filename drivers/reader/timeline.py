"""A stream's stamps, followed from chunk to chunk: its gaps, and the sample at a given time."""

import numpy as np
from numpy.typing import NDArray

from drivers.amplifier import Chunk
from drivers.reader.gaps import GapFinder, Piece
from drivers.reader.sample_clock import SampleClock


class Timeline:
    """Takes stamps in seconds. `offset_s` brings them to the markers' clock."""

    def __init__(self, rate_hz: float, *, stamped: bool) -> None:
        self.clock = SampleClock(rate_hz, stamped=stamped)
        self.offset_s = 0.0
        self._stamped = stamped
        self._gaps = GapFinder(rate_hz, stamped=stamped)
        self._interrupted = False

    def feed(self, chunk: Chunk | None, now_s: float, *, exact: bool = False) -> list[Piece]:
        """Return the pieces that are now decided. With `exact`, `chunk.lost` is the only loss."""
        if chunk is not None and exact:
            return self._follow([(chunk, chunk.lost)])
        pieces = []
        if chunk is not None and chunk.lost:
            pieces = self._gaps.flush()
            self._gaps.skip(chunk.lost)
        return self._follow(pieces + self._gaps.feed(chunk, now_s))

    def flush(self) -> list[Piece]:
        """Decide on the held samples with what is known now."""
        return self._follow(self._gaps.flush())

    def interrupt(self) -> list[Piece]:
        """End a connection, and return what was held. The next piece follows a gap."""
        pieces = self.flush()
        self._gaps = GapFinder(1 / self._gaps.period_s, stamped=self._stamped)
        self._interrupted = True
        return pieces

    def _follow(self, pieces: list[Piece]) -> list[Piece]:
        self.clock.rate_hz = 1 / self._gaps.period_s
        for chunk, lost in pieces if self._stamped else ():
            after_gap, self._interrupted = lost > 0 or self._interrupted, False
            self.clock.follow(np.asarray(chunk.times), self.offset_s, after_gap=after_gap)
        return pieces


def finite(stamps: NDArray[np.float64], before: float, period: float) -> NDArray[np.float64]:
    """Return the stamps with each NaN replaced by a count onward from the one `before` it."""
    if (good := np.isfinite(stamps)).all():
        return stamps
    index = np.arange(len(stamps))
    latest = np.maximum.accumulate(np.where(good, index, -1))
    return np.where(latest < 0, before, stamps[latest]) + (index - latest) * period
