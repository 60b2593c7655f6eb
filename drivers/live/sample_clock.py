"""Place a moment in time on the sample axis."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

# How far either side of a moment the fit reaches: far enough to average out jitter, and so near
# that a true rate of 1000.012 Hz, declared as 1000, adds no error worth a sample.
_STAMPED_REACH_S, _ARRIVAL_REACH_S = 5.0, 1.0
_HISTORY = 32768


class _Anchor(NamedTuple):
    time_s: float
    sample: int  # the last one of a chunk
    run_start: int  # the first sample after the latest gap


class SampleClock:
    """Remembers when each recent chunk ended. The fitting is left until a marker needs it."""

    def __init__(self, rate_hz: float, *, stamped: bool) -> None:
        self.latest_s = -np.inf
        self.advanced_at_s = 0.0
        self._rate_hz = rate_hz
        self._stamped = stamped
        self._slack_s = 0.25 / rate_hz  # rounding must not push a marker past its own sample
        self._anchors: deque[_Anchor] = deque(maxlen=_HISTORY)
        self._count = self._run_start = 0

    def advance(self, n_samples: int, time_s: float, *, after_gap: bool) -> None:
        """Note delivered samples, the last of which was stamped, or arrived, at `time_s`."""
        if after_gap:
            self._run_start = self._count
        self._count += n_samples
        self.latest_s, self.advanced_at_s = time_s, time.perf_counter()
        self._anchors.append(_Anchor(time_s, self._count - 1, self._run_start))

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
        guesses = run[:, 1] + (time_s - run[:, 0]) * self._rate_hz
        if not self._stamped:
            guess = guesses.max()  # an arrival can only be late, so the promptest is the truest
        elif np.median(np.abs(guesses - np.median(guesses))) < 0.05 * self._rate_hz:
            guess = np.median(guesses)
        else:  # the stamps do not follow the declared rate, as when a mock stream runs fast
            guess = next_up.sample + (time_s - next_up.time_s) * self._rate_hz
        return max(round(guess), next_up.run_start) if next_up.run_start else round(guess)
