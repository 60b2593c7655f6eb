"""Place a moment in time on the sample axis."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.reader.gaps import RESTART_S, burst_ends

# How far either side of a moment the fit reaches: far enough to average out jitter, and so near
# that a true rate of 1000.012 Hz, declared as 1000, adds no error worth a sample.
_STAMPED_REACH_S, _ARRIVAL_REACH_S = 2.0, 1.0
_HISTORY = 32768
_ANCHORS_HZ = 50  # within a long chunk
_SYMMETRIC_S = 0.005  # jitter up to here may go either way; more than that is delay


class _Anchor(NamedTuple):
    time_s: float
    sample: int  # the last one of a chunk
    run_start: int  # the first sample after the latest gap


class SampleClock:
    """Remembers when each recent chunk ended. The fitting is left until a marker needs it."""

    def __init__(self, rate_hz: float, *, stamped: bool) -> None:
        self.latest_s = -np.inf
        self.rate_hz = rate_hz
        self._stamped = stamped
        self._slack_s = 0.25 / rate_hz  # rounding must not push a marker past its own sample
        self._anchors: deque[_Anchor] = deque(maxlen=_HISTORY)
        self.count = self._run_start = 0

    def advance(self, n_samples: int, time_s: float, *, after_gap: bool) -> None:
        """Note delivered samples, the last of which was stamped, or arrived, at `time_s`."""
        if time_s < self.latest_s - RESTART_S:
            self._anchors.clear()
        if after_gap:
            self._run_start = self.count
        self.count += n_samples
        self.latest_s = time_s
        self._anchors.append(_Anchor(time_s, self.count - 1, self._run_start))

    def follow(self, stamps_s: NDArray[np.float64], offset_s: float, *, after_gap: bool) -> None:
        """Note delivered samples by their stamps, to each of which `offset_s` is added."""
        ends, done = [len(stamps_s) - 1], -1
        if len(stamps_s) > 4 * self.rate_hz / _ANCHORS_HZ:
            every = burst_ends(stamps_s, 1 / self.rate_hz)
            stride = 1 + int(len(every) / len(stamps_s) * self.rate_hz / _ANCHORS_HZ)
            ends = every[(len(every) - 1) % stride :: stride].tolist()
        for end in ends:
            self.advance(end - done, stamps_s.item(end) + offset_s, after_gap=after_gap)
            done, after_gap = end, False

    def has_reached(self, time_s: float) -> bool:
        return self.latest_s >= time_s - self._slack_s

    def sample_at(self, time_s: float) -> int:
        """The sample nearest to a time that has been reached; in a gap, the first after it.

        It is negative for a time before the stream's start.
        """
        reach_s = _STAMPED_REACH_S if self._stamped else _ARRIVAL_REACH_S
        # Search from the newest, so that times from before a clock's reset are never reached.
        near: deque[_Anchor] = deque()
        for anchor in reversed(self._anchors):
            if anchor.time_s > time_s + reach_s:
                near.clear()
            near.appendleft(anchor)
            if anchor.time_s < time_s - reach_s:
                break
        next_up = next(each for each in near if each.time_s >= time_s - self._slack_s)
        run = np.array([each[:2] for each in near if each.run_start == next_up.run_start])
        guesses = run[:, 1] + (time_s - run[:, 0]) * self.rate_hz
        middle = np.median(guesses)
        if not self._stamped:
            guess = guesses.max()  # an arrival can only be late, so the promptest is the truest
        elif np.median(np.abs(guesses - middle)) < 0.15 * self.rate_hz:
            guess = max(middle, np.quantile(guesses, 0.9) - _SYMMETRIC_S * self.rate_hz)
        else:  # the stamps do not follow the declared rate, as when a mock stream runs fast
            guess = next_up.sample + (time_s - next_up.time_s) * self.rate_hz
        later_runs = [each.run_start for each in near if each.run_start > next_up.run_start]
        sample = min([round(guess), *later_runs])
        return max(sample, next_up.run_start) if next_up.run_start else sample
