"""Evidence that accumulates from window to window, and the switch that it works."""

import math
from collections.abc import Sequence

from bci_online.continuous.settings import EvidenceSettings


class Switch:
    """Call `step` for each window. It never sees a cue.

    With the window's probabilities p (classes,), the evidence y starts at 1 / classes and is

        y <- a y + (1 - a) p,   a = exp(-1 / (smoothing_s rate_hz)).

    A window whose top probability is `rejection` or less changes nothing. The leading class
    switches on after `dwell_s` at or over its threshold, and off once it is `hysteresis` under
    it or loses the lead. Then nothing switches on for `refractory_s`. The class `rest` never does.
    """

    def __init__(
        self,
        thresholds: Sequence[float],
        *,
        rate_hz: float,
        smoothing_s: float,
        dwell_s: float,
        rejection: float = 0.0,
        hysteresis: float = 0.0,
        refractory_s: float = 0.0,
        rest: int | None = None,
    ) -> None:
        self.thresholds = list(thresholds)  # by class; they may be changed between windows
        self.active: int | None = None
        self._retention = math.exp(-1 / (smoothing_s * rate_hz)) if smoothing_s else 0.0
        self._dwell, self._refractory = (
            math.ceil(round(span_s * rate_hz, 6)) for span_s in (dwell_s, refractory_s)
        )
        self._rejection, self._hysteresis, self._rest = rejection, hysteresis, rest
        self._barred = 0  # windows of the refractory period that are left
        self.reset()

    @property
    def leader(self) -> int:
        return self.evidence.index(max(self.evidence))

    def reset(self) -> None:
        """Forget the evidence, and switch off."""
        self.evidence = [1 / len(self.thresholds)] * len(self.thresholds)
        self._candidate = self._windows_over = 0
        self._switch_off()

    def step(self, probabilities: Sequence[float] | None, *, armed: bool = True) -> int | None:
        """Return the class that is on. None stands for an unusable window, which resets.

        Unless `armed`, evidence accumulates but nothing new switches on.
        """
        is_barred, self._barred = self._barred > 0, max(0, self._barred - 1)
        if probabilities is None:
            self.reset()
            return None
        if max(probabilities) > self._rejection:
            kept, pairs = self._retention, zip(self.evidence, probabilities, strict=True)
            self.evidence = [kept * old + (1 - kept) * new for old, new in pairs]
        leader = self.leader
        margin = self.evidence[leader] - self.thresholds[leader]
        if self.active is not None:
            if leader == self.active and margin >= -self._hysteresis:
                return self.active
            self._switch_off()
            is_barred = self._barred > 0
        if margin < 0 or leader == self._rest:
            self._windows_over = 0
        else:
            self._windows_over = self._windows_over + 1 if leader == self._candidate else 1
        self._candidate = leader
        if self._windows_over > self._dwell and armed and not is_barred:
            self.active, self._windows_over = leader, 0
        return self.active

    def _switch_off(self) -> None:
        if self.active is not None:
            self.active, self._barred = None, self._refractory


def switch_for(settings: EvidenceSettings, classes: Sequence[str]) -> Switch:
    return Switch(
        [settings.threshold_of(name) for name in classes],
        rate_hz=settings.rate_hz,
        smoothing_s=settings.smoothing_s,
        dwell_s=settings.dwell_s,
        rejection=settings.rejection,
        hysteresis=settings.hysteresis,
        refractory_s=settings.refractory_s,
        rest=classes.index(settings.rest) if settings.rest else None,
    )
