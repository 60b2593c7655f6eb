"""The last stretch of signal, thinned and filtered for the eye. No decision depends on it."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_online.console.messages import LONGEST_SPAN_S, Piece
from bci_online.streaming.history import History
from bci_online.streaming.quality import Quality, measure_quality
from drivers.source import StreamInfo

BAND_HZ = (1.0, 40.0)

_LOWEST_RATE_HZ = 500  # averaging down to it costs mains hum under 3 %
_QUALITY_S = (1, 4)  # the least and the most signal that is judged
_BEYOND_ANY_RANGE_UV = 1e9


class RecentSignal:
    """Positions count thinned samples: `factor` of the stream's make one."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.factor = max(1, int(info.rate_hz // _LOWEST_RATE_HZ))
        self.rate_hz = info.rate_hz / self.factor
        self.start = self.end = 0  # of what is held
        self.gaps: deque[int] = deque(maxlen=100)
        self._capacity = math.ceil((LONGEST_SPAN_S + 2) * self.rate_hz)
        self._raw = History(len(info.channels), self._capacity, np.float32)
        self._filtered = History(len(info.channels), self._capacity, np.float32)
        self._left_over = np.empty((len(info.channels), 0), np.float32)
        self._next_sample = -1
        self._unbroken_from = 0
        self._state: NDArray[np.float64] | None = None
        top_hz = 0.45 * self.rate_hz
        low = signal.butter(4, min(BAND_HZ[1], top_hz), fs=self.rate_hz, output="sos")
        high = signal.butter(2, min(BAND_HZ[0], top_hz / 4), "high", fs=self.rate_hz, output="sos")
        self._sos = np.vstack([high, low])

    def add(self, piece: Piece) -> None:
        if piece.start != self._next_sample:  # skipped for the display only, so no gap
            self.start = self.end = piece.start // self.factor
            self._left_over = self._left_over[:, :0]
            self._state = None
        if piece.after_gap:
            self.gaps.append(piece.start // self.factor)
            self._state = None
        self._next_sample = piece.start + piece.data.shape[1]
        data = np.concatenate([self._left_over, piece.data], axis=1)
        count = data.shape[1] // self.factor
        self._left_over = data[:, count * self.factor :]
        if not count:
            return
        data = np.where(np.abs(data) < _BEYOND_ANY_RANGE_UV, data, 0)[:, : count * self.factor]
        thinned = sum(data[:, n :: self.factor].astype(float) for n in range(self.factor))
        thinned = np.asarray(thinned) / self.factor
        if self._state is None:  # from the first sample, so that an offset does not ring
            self._state = signal.sosfilt_zi(self._sos)[:, None] * thinned[None, :, :1]
            self._unbroken_from = self.end
        filtered, self._state = signal.sosfilt(self._sos, thinned, zi=self._state)
        self.end += count
        kept = min(count, self._capacity)
        self._raw.put(thinned[:, -kept:], self.end - kept)
        self._filtered.put(filtered[:, -kept:], self.end - kept)
        self.start = max(self.start, self.end - self._capacity)

    def filtered(self, start: int, stop: int) -> NDArray[np.float32]:
        return self._filtered.get(start, stop - start)

    def quality(self) -> Quality | None:
        """Judge the newest seconds; None while there are too few."""
        fewest, most = (round(seconds * self.rate_hz) for seconds in _QUALITY_S)
        count = min(most, self.end - self._unbroken_from)
        if count < fewest or self._state is None:
            return None
        return measure_quality(
            self._raw.get(self.end - count, count), self.rate_hz, self.info.kinds
        )
