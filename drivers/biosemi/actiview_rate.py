"""Tell from the pace of ActiView's headerless stream whether the configured rate is right."""

import logging
from collections import Counter

from drivers.biosemi.actiview_frames import block_samples
from drivers.errors import InputError

log = logging.getLogger(__name__)

_STANDARD_RATES_HZ = (128, 160, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048, 4096, 8192, 16384)
_WINDOW_S = 1.5
_TOLERANCE = 0.06


class RateCheck:
    """Watches arrivals until they confirm the rate.

    Pace alone is weak evidence, since a mock stream may run at any speed, and earns a warning.
    It is firm when the blocks also have the size that ActiView uses at that pace.
    """

    def __init__(self, rate_hz: float) -> None:
        self.confirmed = False
        self._rate_hz = rate_hz
        self._started_s: float | None = None
        self._sizes: Counter[int] = Counter()
        self._previous_hz = 0.0
        self._warned = False

    def arrived(self, n_samples: int, now_s: float) -> None:
        if self._started_s is None:
            self._started_s = now_s
            return
        self._sizes[n_samples] += 1
        elapsed_s = now_s - self._started_s
        if elapsed_s < _WINDOW_S:
            return
        pace_hz = sum(size * count for size, count in self._sizes.items()) / elapsed_s
        # One window may hold a stall or a backlog; two that agree show the sender's pace.
        if _near(pace_hz, self._previous_hz):
            self._judge((pace_hz + self._previous_hz) / 2)
        self._previous_hz, self._started_s, self._sizes = pace_hz, now_s, Counter()

    def _judge(self, pace_hz: float) -> None:
        if _near(pace_hz, self._rate_hz):
            self.confirmed = True
            return
        likely_hz = likely_rate(pace_hz)
        problem = (
            f"ActiView sends {likely_hz} samples a second, but source.rate is {self._rate_hz:g}"
        )
        if likely_hz in _STANDARD_RATES_HZ and self._blocks_fit(likely_hz):
            raise InputError(
                f"{problem}. Set source.rate = {likely_hz} or change ActiView's decimation; "
                "source.check_rate = false turns this check off."
            )
        if not self._warned:
            log.warning(
                "%s. Unless this is a recording played at another speed, set source.rate = %d.",
                problem,
                likely_hz,
            )
            self._warned = True

    def _blocks_fit(self, rate_hz: float) -> bool:
        block, configured = block_samples(rate_hz), block_samples(self._rate_hz)
        # TCP joins blocks, so the configured ones could add up to this size.
        if configured <= block and configured in self._sizes:
            return False
        return self._sizes[block] > self._sizes.total() / 2


def likely_rate(pace_hz: float) -> int:
    """Return the standard rate near a measured pace, or else that pace."""
    nearest_hz = min(_STANDARD_RATES_HZ, key=lambda rate_hz: abs(rate_hz - pace_hz))
    return nearest_hz if _near(pace_hz, nearest_hz) else round(pace_hz)


def _near(pace_hz: float, rate_hz: float) -> bool:
    return abs(pace_hz - rate_hz) <= _TOLERANCE * rate_hz
