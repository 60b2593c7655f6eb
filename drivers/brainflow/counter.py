"""Count lost samples from a board's packet counter."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from drivers.brainflow.boards import Board, Rows

LEARN_SAMPLES = 64

_GANGLION_LAP = 100
_LAPS = (1 << 8, 1 << 16)


class PacketCounter:
    """Boards count in different ways, so the step and the samples a packet are learned.

    A Cyton steps by 1, or by 2 with a Daisy; a Ganglion gives two samples one number, and a Muse
    twelve. A counter wraps at 256 or 65536, and a Ganglion's at 100. It cannot show a loss of
    whole laps, so the time stamps add those.
    """

    def __init__(self, board: Board, step: float, packet_samples: int) -> None:
        self._board, self._step, self._packet_samples = board, step, packet_samples
        self._last: Rows | None = None
        self._highest = 0.0

    @classmethod
    def learned(cls, board: Board, rows: Rows) -> "PacketCounter | None":
        """Return the counter that the first samples show, or None if they count nothing."""
        steps = np.diff(np.nan_to_num(rows[board.counter, : 16 * LEARN_SAMPLES]))
        if len(changes := np.flatnonzero(steps)) < 3:
            return None
        step, times = Counter(steps[changes].tolist()).most_common(1)[0]
        packet_samples, _ = Counter(np.diff(changes).tolist()).most_common(1)[0]
        is_steady = step > 0 and step.is_integer() and times > len(changes) / 2
        return cls(board, step, packet_samples) if is_steady else None

    def gaps(self, rows: Rows, *, whole_file: bool = False) -> dict[int, int]:
        """Return the samples lost before each of these samples that follows a loss."""
        board = self._board
        own = np.nan_to_num(rows[[board.counter, board.time or 0]])
        counts, times_s = np.hstack([own[:, :1] if self._last is None else self._last, own])
        self._last, self._highest = own[:, -1:], max(self._highest, counts.max())
        lap = next((lap for lap in _LAPS if self._highest < lap), None)
        if board.name.startswith("ganglion") and self._packet_samples == 2:
            lap = _GANGLION_LAP
        steps, per_count = np.diff(counts), self._packet_samples / self._step
        by_clock = np.diff(times_s) * board.rate_hz - 1 if board.time else np.zeros(len(steps))
        lost = np.maximum((steps % lap if lap else steps) - self._step, 0) * per_count
        if self._packet_samples == 1 and lap:  # the same number again is a lap, if time agrees
            lost[(steps == 0) & (by_clock > lap * per_count / 2)] = (lap - self._step) * per_count
        # A long counter that steps far back has begun anew, and only the clock knows the loss.
        anew = (steps < 0) & (lap is None or (lap > _LAPS[0]) & (lost > by_clock + board.rate_hz))
        lost[anew] = np.maximum(by_clock[anew], 1)
        if lap and board.time:
            length = lap * per_count
            for at in np.flatnonzero(by_clock - lost > length / 2):
                # Stamps are taken on arrival, so a late burst looks like a loss until it ends.
                if whole_file:
                    late = _lasting_delay(times_s[1:] * board.rate_hz, lost, at, round(length))
                else:
                    late = by_clock[at] - lost[at] if lost[at] else 0
                lost[at] += max(round(late / length), 0) * length
        return {int(at): max(round(lost[at]), 1) for at in np.flatnonzero(lost)}


def _lasting_delay(
    clock: NDArray[np.float64], lost: NDArray[np.float64], at: int, reach: int
) -> float:
    """Return by how many samples the clock is further ahead after sample `at` than before it."""
    start, stop = max(at - reach, 0), at + reach + round(clock[at] - clock[at - 1])
    ahead = clock[start:stop] - np.cumsum(1 + lost[start:stop])
    return float(ahead[at - start :].min() - ahead[: at - start].min())
