"""Find samples that went missing on one connection, from their times.

A sample's lag is its time less its index over the rate. Lost samples raise the lag for good. A
stall raises it too, but the backlog brings it down again. So after a jump the samples are held
until the lag has either come down or settled; otherwise they pass straight through.
"""

import math
from itertools import pairwise

import numpy as np

from drivers.amplifier import Chunk

# The smallest gap that can be told from jitter: for stamps read from the sender's clock, and for
# times of arrival. Stamps computed from a sample count show a single missing sample.
_STAMPED_GAP_S, _ARRIVAL_GAP_S = 0.2, 1.0
_EXACT_AFTER_S = 2.0
_SETTLE_S = 0.25
_LONGEST_HOLD_S = 10.0
_CREDIT_LIFE_S = 10.0


def last_time_s(chunk: Chunk) -> float:
    return chunk.times if isinstance(chunk.times, float) else chunk.times.item(-1)


class GapFinder:
    """Turns chunks into (chunk, samples lost before it), keeping every sample and their order."""

    def __init__(self, rate_hz: float, *, stamped: bool) -> None:
        self._rate_hz = rate_hz
        self._stamped = stamped
        self._count = 0
        self._lag_s = 0.0
        # The highest recent lag. A sender that ran ahead may fall back to it without any loss.
        self._ceiling_s = 0.0
        self._exact_s = 0.0
        self._held: list[Chunk] = []
        self._held_count = 0
        self._held_lag_s = self._held_at_s = self._moved_at_s = self._fed_at_s = 0.0

    def feed(self, chunk: Chunk | None, now_s: float) -> list[tuple[Chunk, int]]:
        """Take what the link gave, even if that was nothing, and return what is now decided."""
        if chunk is not None:
            n_samples = chunk.data.shape[1]
            if self._count == 0 and not self._held:
                self._start(chunk)
            lag_s = (
                last_time_s(chunk) - (self._count + self._held_count + n_samples) / self._rate_hz
            )
            late = lag_s > self._limit_s()
            if not late and not self._held:
                self._accept(lag_s, n_samples, now_s)
                return [(chunk, 0)]
            if not self._held:
                self._held_at_s, self._held_lag_s = now_s, -math.inf
            if abs(lag_s - self._held_lag_s) > 0.05:
                self._moved_at_s, self._held_lag_s = now_s, lag_s
            self._held.append(chunk)
            self._held_count += n_samples
            if not late:
                return self.flush()
        if now_s > min(self._moved_at_s + _SETTLE_S, self._held_at_s + _LONGEST_HOLD_S):
            return self.flush()
        return []

    def flush(self) -> list[tuple[Chunk, int]]:
        """Decide on the held samples with what is known now."""
        if not self._held:
            return []
        chunks, self._held, self._held_count = self._held, [], 0
        times = np.concatenate([self._times(chunk) for chunk in chunks])
        lags = times - (self._count + 1 + np.arange(len(times))) / self._rate_hz
        # Only the part of a jump that is never made up counts.
        lasting = np.minimum.accumulate(lags[::-1])[::-1]
        before = np.concatenate(([self._lag_s], lasting[:-1]))
        steps = lasting - np.maximum(before, self._base_s())
        lost = np.where(steps > self._tolerance_s(), np.rint(steps * self._rate_hz).clip(1), 0)
        self._count += len(times)
        self._lag_s = float(lags[-1])
        self._ceiling_s = max(self._ceiling_s, self._lag_s)
        ends = np.cumsum([chunk.data.shape[1] for chunk in chunks])
        return [
            piece
            for chunk, lost_here in zip(chunks, np.split(lost, ends[:-1]), strict=True)
            for piece in _split(chunk, lost_here)
        ]

    def _start(self, chunk: Chunk) -> None:
        self._lag_s = float(self._times(chunk)[0]) - 1 / self._rate_hz
        self._ceiling_s = self._lag_s
        if not self._stamped:
            self._ceiling_s = last_time_s(chunk)

    def _accept(self, lag_s: float, n_samples: int, now_s: float) -> None:
        duration_s = n_samples / self._rate_hz
        # Computed stamps differ from the declared rate by no more than a crystal's error.
        exact = self._stamped and abs(lag_s - self._lag_s) < 1e-6 + 2e-4 * duration_s
        self._exact_s = self._exact_s + duration_s if exact else 0.0
        fade = min(now_s - self._fed_at_s, 0.1) / _CREDIT_LIFE_S
        self._ceiling_s = max(lag_s, self._ceiling_s + (lag_s - self._ceiling_s) * fade)
        self._lag_s, self._fed_at_s = lag_s, now_s
        self._count += n_samples

    def _base_s(self) -> float:
        return self._lag_s if self._exact_s > _EXACT_AFTER_S else self._ceiling_s

    def _tolerance_s(self) -> float:
        if self._exact_s > _EXACT_AFTER_S:
            return 0.75 / self._rate_hz
        return max(_STAMPED_GAP_S if self._stamped else _ARRIVAL_GAP_S, 2 / self._rate_hz)

    def _limit_s(self) -> float:
        return self._base_s() + self._tolerance_s()

    def _times(self, chunk: Chunk) -> np.ndarray:
        if isinstance(chunk.times, float):
            return chunk.times + np.arange(1 - chunk.data.shape[1], 1) / self._rate_hz
        return chunk.times


def _split(chunk: Chunk, lost: np.ndarray) -> list[tuple[Chunk, int]]:
    data, status, times = chunk[:3]
    edges = sorted({0, *np.flatnonzero(lost).tolist(), len(lost)})
    return [
        (
            Chunk(
                data[:, start:stop],
                None if status is None else status[start:stop],
                times if isinstance(times, float) else times[start:stop],
            ),
            int(lost[start]),
        )
        for start, stop in pairwise(edges)
    ]
