"""Tell the unit of a stream's stamps, and its true rate, from its first stamps."""

import logging
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

log = logging.getLogger(__name__)

_STANDARD_RATES_HZ = (
    *(100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200),
    *(2000, 2048, 2400, 4000, 4096, 4800, 5000, 8000, 8192, 16000, 16384),
)
# How much signal is looked at: a little where all is as declared, and more where it is not.
GLANCE_S, LOOK_S = 1.1, 4.0

_UNITS = {1: "milliseconds", 2: "microseconds", 3: "nanoseconds"}
_FASTEST = 2.1  # times the declared rate; beyond it, a recording played fast is the likelier cause


class Pace(NamedTuple):
    declared_hz: float
    rate_hz: float  # the rate to go by
    measured_hz: float  # the samples in a second of stamps, not counting losses
    unit_s: float = 1.0
    unit: str = "seconds"

    @property
    def is_as_declared(self) -> bool:
        is_near = abs(self.measured_hz / self.declared_hz - 1) < 0.06
        return self.unit_s == 1 and self.rate_hz == self.declared_hz and is_near

    def tell(self, name: str, *, check_rate: bool) -> None:
        """Warn of each difference from what the stream declares."""
        if self.unit_s != 1:
            log.warning("%s is stamped in %s, not seconds, and is read so.", name, self.unit)
        if self.rate_hz != self.declared_hz:
            log.warning(
                "%s declares %g Hz but sends %g samples a second, and is read at that rate. "
                "source.true_rate overrules both.",
                *(name, self.declared_hz, self.rate_hz),
            )
        elif check_rate and abs(self.measured_hz / self.rate_hz - 1) >= 0.06:
            warn_of_pace(name, self.rate_hz, self.measured_hz)


def warn_of_pace(name: str, rate_hz: float, measured_hz: float) -> None:
    likely_hz = standard_rate(measured_hz, rate_hz) or round(measured_hz)
    log.warning(
        "%s declares %g Hz but sends %g samples a second. Unless it loses samples or is a "
        "recording played at another speed, set source.true_rate = %g.",
        *(name, rate_hz, likely_hz, likely_hz),
    )


def standard_rate(measured_hz: float, declared_hz: float) -> float | None:
    """Return the usual rate within 3%. A half or a double of the declared one is the likeliest."""
    related_hz = [declared_hz * factor for factor in (0.25, 0.5, 2, 4)]
    for rates_hz in (related_hz, _STANDARD_RATES_HZ):
        nearest_hz = min(rates_hz, key=lambda rate_hz: abs(rate_hz - measured_hz))
        if abs(measured_hz / nearest_hz - 1) < 0.03:
            return float(nearest_hz)
    return None


def judge_pace(stamps: NDArray[np.float64], declared_hz: float, *, may_differ: bool) -> Pace:
    """Judge finite stamps. Only if it `may_differ` is a rate other than the declared one taken.

    Evenly spaced stamps give the period as their usual step, whatever was lost. Stamps that come
    in bursts give it as the slope of time over sample, and since losses raise that slope, it must
    then be far from the declared period, and the same in both halves.
    """
    if (count := len(stamps)) < 16:
        return Pace(declared_hz, declared_hz, declared_hz)
    apart = count // 4
    ratio = float(np.median(stamps[apart:] - stamps[:-apart])) / apart * declared_hz
    unit_s, unit = 1.0, "seconds"
    is_count = np.median(np.diff(stamps)) == 1 and stamps[0] % 1 == 0 and stamps[0] < 1e9
    if is_count and 20 <= declared_hz != 1000:
        unit_s, unit = 1 / declared_hz, "samples"
    elif ratio > 100 and (power := round(math.log(ratio, 1000))) in _UNITS:
        unit_s, unit = 1000.0**-power, _UNITS[power]
    times_s = (stamps - stamps[0]) * unit_s
    steps_s = np.diff(times_s)
    usual_s = float(np.median(steps_s))
    even = steps_s[np.abs(steps_s - usual_s) < 0.25 * usual_s]
    measured_hz, doubt, least = declared_hz, 0.06, 1.18
    if len(even) > 0.6 * len(steps_s) and usual_s * declared_hz > 0.3 * ratio * unit_s > 0:
        measured_hz = 1 / float(even.mean())
        doubt = 0.01 if even.std() < 0.01 * usual_s else doubt
        if abs(measured_hz / declared_hz - 1) < doubt:
            least = 1.6  # liblsl spaces the stamps of a chunk by the declared rate
            measured_hz = measured_hz if doubt == 0.01 else declared_hz
    may_be_taken = True
    if abs(measured_hz / declared_hz - 1) < doubt:
        halves = [_slope(half, count // 16) for half in np.array_split(times_s, 2)]
        slope_s = _slope(times_s, count // 16)
        is_steady = abs(halves[0] - halves[1]) < 0.08 * slope_s > 0
        if is_steady and abs(math.log(slope_s * declared_hz)) > math.log(least):
            measured_hz = 1 / slope_s
            may_be_taken = measured_hz < declared_hz or least < 1.6
    rate_hz = declared_hz
    if may_differ and may_be_taken and doubt <= abs(measured_hz / declared_hz - 1) < _FASTEST - 1:
        rate_hz = standard_rate(measured_hz, declared_hz) or declared_hz
    return Pace(declared_hz, rate_hz, measured_hz, unit_s, unit)


def _slope(times_s: NDArray[np.float64], span: int) -> float:
    """Return the usual time a sample, between ends of bursts that are about `span` apart."""
    steps_s = np.diff(times_s)
    ends = np.flatnonzero(steps_s >= np.quantile(steps_s, 0.5) + 0.5 * abs(np.mean(steps_s)))
    ends = ends if len(ends) > 3 else np.arange(len(times_s))
    apart = max(1, round(span * len(ends) / len(times_s)))
    first, last = ends[:-apart], ends[apart:]
    return float(np.median((times_s[last] - times_s[first]) / (last - first)))
