"""Lower an ActiveTwo's rate by a whole factor, and keep every trigger code."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.source import StatusWords

_ORDER = 5
_INPUTS, _CODE = 0xFFFF, 0xFF
_CMS_IN_RANGE = 1 << 20
_MOST_WAITING = 8  # levels; more than that is a line that chatters


class Decimator:
    """For a factor D, output k is y[k] = sum_j h[j] x[kD + j - c], where c is the middle of h.

    h is a mean over D samples, applied five times: the fifth-order sinc filter that BioSemi's own
    converters use. It is 3 dB down at a fifth of the new rate, and holds the output back by 2.5 new
    samples without shifting it against Status (Hogenauer 1981, IEEE Trans. ASSP 29, 155).

    Status is not filtered. A code appears at the first output at or after its onset, and is
    stretched to two outputs if shorter. CMS is in range only if it was for the whole of h.
    """

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._taps = np.ones(1)
        for _ in range(_ORDER):
            self._taps = np.convolve(self._taps, np.full(factor, 1 / factor))
        self._middle = len(self._taps) // 2
        self._inputs = 0  # so far, with the lost ones
        self._next = 0  # the next output's number
        self._lost = 0
        self._values: NDArray[np.float64] | None = None  # from the next output's first input on
        self._words: StatusWords = np.empty(0, np.int32)

    @property
    def held_back(self) -> int:
        """The inputs taken since the one that the last output stands for."""
        return self._inputs - 1 - (self._next - 1) * self._factor

    def push(
        self, values: NDArray[np.float32], status: StatusWords, lost: int
    ) -> tuple[NDArray[np.float32], StatusWords, int]:
        """Take (samples, channels) after `lost` missing ones; return the same at the lower rate."""
        if lost or self._values is None:
            self._restart(values[0], int(status[0]), lost)
        assert self._values is not None
        self._note_changes(status)
        self._inputs += len(values)
        recent = np.concatenate([self._values, values])
        words = np.concatenate([self._words, status])
        count = max(0, (len(recent) - len(self._taps)) // self._factor + 1)
        self._values, self._words = recent[count * self._factor :], words[count * self._factor :]
        if not count:
            return values[:0], status[:0], 0
        spans = sliding_window_view(recent, len(self._taps), axis=0)[:: self._factor]
        spanned = sliding_window_view(words, len(self._taps))[:: self._factor]
        system = spanned[:, self._middle] & ~(_INPUTS | _CMS_IN_RANGE)
        system |= np.bitwise_and.reduce(spanned, axis=1) & _CMS_IN_RANGE
        lost, self._lost = self._lost, 0
        return (spans @ self._taps).astype(np.float32), system | self._levels(count), lost

    def _restart(self, first: NDArray[np.float32], word: int, lost: int) -> None:
        """Begin as if the first sample had always been there, so that its offset does not ring."""
        self._inputs += lost
        following = max(-(-self._inputs // self._factor), self._next + bool(lost))
        self._lost += following - self._next
        self._next = following
        before = self._inputs - (following * self._factor - self._middle)
        self._values = np.tile(first.astype(np.float64), (before, 1))
        self._words = np.full(before, word, np.int32)
        self._level = self._newest = word & _INPUTS
        self._changes: deque[tuple[int, int]] = deque()  # the input, and the level from there on
        self._free_at = 0  # the first output that may show another level

    def _note_changes(self, status: StatusWords) -> None:
        levels = status & _INPUTS
        for at in np.flatnonzero(np.diff(levels, prepend=self._newest)).tolist():
            index, level = self._inputs + at, int(levels[at])
            # Lines do not switch together: a code of one sample that touches another is no code.
            if self._changes and self._changes[-1][0] == index - 1 and self._newest & _CODE:
                before = self._changes[-2][1] if len(self._changes) > 1 else self._level
                if (before | level) & _CODE:
                    self._changes.pop()
            self._changes.append((index, level))
            self._newest = level

    def _levels(self, count: int) -> StatusWords:
        levels, first, changes = np.full(count, self._level, np.int32), self._next, self._changes
        self._next += count
        while changes:
            due = max(-(-changes[0][0] // self._factor), self._free_at, first)
            if due >= self._next:
                break
            _, level = changes.popleft()
            is_overtaken = changes and (due - _MOST_WAITING) * self._factor > changes[0][0]
            if level != self._level and not is_overtaken:
                levels[due - first :] = self._level = level
                self._free_at = due + (2 if level & _CODE else 1)
        return levels
