"""What the times of arrival say about a live stream: its pace, its clock and its signal's age."""

import math

_DRIFT = 0.002  # seconds a second by which an amplifier's clock may fall behind ours
# Stamps are on our clock if any sample arrives this near its stamp, or the first one does.
_PROMPT_S, _FIRST_S = 1.0, 5.0
_WINDOW_S = 2.0
_ALIKE = 0.08


class Delay:
    """Follows a sample's arrival less its time on the signal's own clock.

    The least such delay is taken as the link's own, and whatever exceeds it is age. Stamps on our
    clock need no such guess at the start: all of their delay is age.
    """

    def __init__(self, *, stamped: bool) -> None:
        self.is_our_clock = False
        self.least_s = math.inf
        self._stamped = stamped
        self._arrived_s, self._signal_s = 0.0, -math.inf

    def note(self, signal_s: float, span_s: float, arrived_s: float) -> None:
        """Note samples that cover `span_s` up to `signal_s`."""
        delay_s = arrived_s - signal_s
        is_first = self.least_s == math.inf
        if self._stamped and -_PROMPT_S - span_s < delay_s < (_FIRST_S if is_first else _PROMPT_S):
            self.is_our_clock = True
            if is_first:
                self.least_s, self._arrived_s = 0.0, arrived_s
        self.least_s += _DRIFT * (arrived_s - self._arrived_s) + max(self._signal_s - signal_s, 0)
        self.least_s = min(self.least_s, delay_s)
        self._arrived_s, self._signal_s = arrived_s, signal_s


class ArrivalPace:
    """The samples that arrive in a second. One window may hold a stall, so several must agree."""

    def __init__(self) -> None:
        self.rate_hz: float | None = None  # the latest on which two windows agreed
        self.agreeing = 0
        self._started_s: float | None = None
        self._count = 0
        self._previous_hz = 0.0

    def note(self, n_samples: int, arrived_s: float) -> None:
        if self._started_s is None:
            self._started_s = arrived_s
            return
        self._count += n_samples
        if (elapsed_s := arrived_s - self._started_s) >= _WINDOW_S:
            pace_hz = self._count / elapsed_s
            agrees = abs(pace_hz - self._previous_hz) < _ALIKE * pace_hz
            self.agreeing = self.agreeing + 1 if agrees else 1
            if agrees:
                self.rate_hz = (pace_hz + self._previous_hz) / 2
            self._previous_hz, self._started_s, self._count = pace_hz, arrived_s, 0
