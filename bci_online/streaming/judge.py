"""From a cut window to what the decoder sees of it, and whether it is an artifact."""

import logging
import math
from typing import NamedTuple

from bci_online.streaming.artifacts import COLLAPSED_UV, Limits, measure
from bci_online.streaming.baseline import RECENT_WINDOWS, Baseline
from bci_online.streaming.electrodes import Electrodes, Use
from bci_online.streaming.filters import Array
from bci_online.streaming.plan import SignalPlan
from bci_online.streaming.repair import Repair
from bci_online.streaming.windows import Window

log = logging.getLogger(__name__)

_TOO_FEW, _COLLAPSED, _MOUTH = "too few electrodes", "collapsed signal", "mouth EMG"
_ALARM_WINDOWS, _ALARM_S = 3, 5.0  # rejected in a row, and over at least this long
_RENEW_S = 15.0
_TAIL_S = 0.5  # a collapse at the end of a window is enough


class Seen(NamedTuple):
    """A window as the decoder is to see it."""

    values: Array  # (bands, channels, samples), with the electrodes that are out of use estimated
    artifact: str  # what is wrong with it, or an empty string
    dropped_rows: tuple[int, ...]  # the estimated rows
    use: Use


class Judge:
    """For each window call `see`, and `learn` once nobody waits.

    `covariance` is the calibration's mean, (bands, channels, channels). With `enabled` false,
    the levels reject nothing.
    """

    def __init__(
        self,
        plan: SignalPlan,
        limits: Limits,
        covariance: Array,
        electrodes: Electrodes,
        *,
        enabled: bool,
    ) -> None:
        self.electrodes = electrodes
        self._limits, self._enabled = limits, enabled
        self._names, self._n_channels = plan.inputs, len(plan.channels)
        self._baseline = Baseline(
            limits,
            self._names,
            None if plan.standardise else covariance,
            foreign=electrodes.foreign,
        )
        self._repair = Repair(plan, covariance)
        self._last: tuple[Window, Seen] | None = None
        self._learned_s = self._rejected_since_s = -math.inf
        self._rejected = 0

    def see(self, window: Window) -> Seen:
        use = self.electrodes.at(window.raw.end_sample)
        values = window.values
        rows: tuple[int, ...] = ()
        if use.rows and not use.too_few:
            values = self._repair.apply(values, use.rows)
            rows = tuple(row for row in use.rows if row < self._n_channels)
        self._last = window, Seen(values, self._fault(window, use), rows, use)
        return self._last[1]

    def judge(self, window: Window) -> str:
        """Return only what is wrong with the window."""
        return self.see(window).artifact

    def learn(self, window: Window) -> None:
        """Follow today's signal. Of windows that overlap, only the first counts."""
        raw = window.raw
        end_s, length_s = raw.end_sample / raw.source_hz, raw.with_mains.shape[1] / raw.rate_hz
        if 0 < end_s - self._learned_s < 0.9 * length_s:
            return
        self._learned_s = end_s
        seen = self._last[1] if self._last and self._last[0] is window else self.see(window)
        used, levels = seen.use.used, _levels(window, seen.use)
        self._baseline.check_unit(levels, used | seen.use.too_few)
        if not seen.artifact.startswith((_TOO_FEW, _COLLAPSED)):
            covariance = seen.values @ seen.values.swapaxes(1, 2) / seen.values.shape[2]
            self._baseline.learn(levels, used, covariance)
            if not (seen.artifact or seen.use.rows):
                self._repair.learn(covariance)
        self._count_rejections(seen.artifact, end_s, length_s)

    def _fault(self, window: Window, use: Use) -> str:
        if use.too_few:
            return _TOO_FEW
        if window.emg_active:
            return _MOUTH
        if not self._enabled:
            return ""
        # Taking mains out is slow, and needless where the window passes with it.
        levels, raw = window.early_levels, window.raw.with_mains
        if levels is None or use.common is not None:
            levels = measure(raw, use.common)
        if self._baseline.judge(levels, use.used, use.allowance) and (
            fault := self._baseline.judge(_levels(window, use), use.used, use.allowance)
        ):
            return fault
        tail = raw[:, -max(2, round(_TAIL_S * window.raw.rate_hz)) :]
        first = tail[use.used.argmax()].tolist()  # one live electrode settles it
        is_faint = max(first) - min(first) < COLLAPSED_UV
        return _COLLAPSED if is_faint and self._limits.collapsed(tail)[use.used].all() else ""

    def _count_rejections(self, cause: str, end_s: float, length_s: float) -> None:
        complaints = self.electrodes.complaints
        if not cause or cause == _TOO_FEW:  # which has an alarm of its own
            self._rejected = 0
            complaints.pop(self, None)
            return
        if not self._rejected or end_s < self._rejected_since_s:
            self._rejected_since_s = end_s - length_s
        self._rejected += 1
        lasted_s = end_s - self._rejected_since_s
        if self._rejected < _ALARM_WINDOWS or lasted_s < _ALARM_S:
            return
        is_due = self._rejected >= RECENT_WINDOWS and lasted_s >= _RENEW_S
        if is_due and not cause.startswith((_MOUTH, _COLLAPSED, "flat")) and self._baseline.renew():
            log.warning(
                "The signal has changed for good (%s), but it is usable in the decoder's bands. "
                "It is judged against its new level from now on.",
                cause,
            )
            self._rejected = 0
            complaints.pop(self, None)
            return
        text = f"Several trials in a row were rejected: {cause}. {_advice(cause)}"
        if not complaints:
            log.warning("%s", text)
        complaints[self] = text


def _levels(window: Window, use: Use) -> Array:
    return window.levels if use.common is None else measure(window.raw.cleaned.samples, use.common)


def _advice(cause: str) -> str:
    if cause == _MOUTH:
        return "Ask the participant to keep the mouth still."
    if cause == _COLLAPSED or cause.endswith("most electrodes"):
        return (
            "Check the ground, the reference and the cables, and that the participant is relaxed."
        )
    return "Check that electrode, or drop it."
