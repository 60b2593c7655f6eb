"""Score a session's switch: cued hits, and self-paced hits against false activations.

Each takes plain rows, so that the same figures follow from a session's tables at any time.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from bci_online.continuous.referee import REACTION_S, Ending
from bci_online.continuous.settings import EvidenceSettings
from bci_online.continuous.switch import switch_for
from stimulus.evidence import chance_hits

CURVE_THRESHOLDS = (0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
_PERMUTATIONS = 2000


class Course(NamedTuple):
    """The windows of a session, in order."""

    times_s: np.ndarray  # (windows,): where each ends
    usable: np.ndarray  # (windows,)
    active: Sequence[str | None]
    probabilities: np.ndarray  # (windows, classes), before they accumulate


def cued_scores(endings: Sequence[Ending]) -> dict[str, Any]:
    """Return the hit rate of the scored trials, time-outs included, and its chance level.

    Chance deals the same cues to the same endings at random: `chance_hit_rate` is the mean hit
    rate of such deals, and `chance_threshold` is the rate that at most 5% of them exceed.
    """
    scored = [each for each in endings if each.outcome != "unscored"]
    counts, n = Counter(each.outcome for each in scored), len(scored)
    cues, reached = [each.cue for each in scored], [each.reached for each in scored]
    delays_s = [each.delay_s for each in scored if each.outcome == "hit" and each.delay_s]
    return {
        "trials": n,
        "hits": counts["hit"],
        "misses": counts["miss"],
        "timeouts": counts["timeout"],
        "hit_rate": counts["hit"] / n if n else None,
        "chance_hit_rate": chance_hits(cues, reached) / n if n else None,
        "chance_threshold": _chance_limit(cues, reached) / n if n else None,
        "median_delay_s": median(delays_s) if delays_s else None,
    }


def _chance_limit(cues: Sequence[str], reached: Sequence[str | None]) -> float:
    codes = {name: code for code, name in enumerate(dict.fromkeys(cues))}
    dealt = np.array([codes[cue] for cue in cues])
    ends = np.array([codes.get(name or "", -1) for name in reached])
    random = np.random.default_rng(0)
    hits = [np.sum(random.permutation(dealt) == ends) for _ in range(_PERMUTATIONS)]
    return float(np.quantile(hits, 0.95, method="higher"))


def self_paced_scores(
    course: Course, endings: Sequence[Ending], classes: Sequence[str], settings: EvidenceSettings
) -> dict[str, Any]:
    """Return the figures of the switch as it ran, and their `curve` over fixed thresholds.

    An attempt lasts from `REACTION_S` after its cue until `timeout_s` or the next trial, and is
    hit if its class is the first to switch on within it. All other usable time after the first
    cue is rest, and whatever switches on in it is a false activation. Each point of the curve
    runs the switch again on the recorded probabilities.
    """
    layout = _Layout(course, endings, settings)
    threshold = settings.threshold_of(next(name for name in classes if name != settings.rest))
    rows = [
        row if usable else None
        for row, usable in zip(course.probabilities.tolist(), course.usable, strict=True)
    ]
    curve = []
    for each in sorted({*CURVE_THRESHOLDS, threshold}):
        switch = switch_for(settings, classes)
        switch.thresholds = [each] * len(classes)
        active = [None if on is None else classes[on] for on in map(switch.step, rows)]
        figures = layout.score(active)
        keys = ("hit_rate", "false_activations_per_min", "median_delay_s")
        curve.append({"threshold": each, **{key: figures[key] for key in keys}})
    return {**layout.score(course.active), "threshold": threshold, "curve": curve}


def onsets(active: Sequence[str | None]) -> list[int]:
    """Return the windows in which a class switched on."""
    pairs = enumerate(zip([None, *active], active, strict=False))
    return [index for index, (before, now) in pairs if now not in (None, before)]


@dataclass
class _Layout:
    """Which windows belong to which attempt, and which to rest."""

    course: Course
    endings: Sequence[Ending]
    settings: EvidenceSettings

    def __post_init__(self) -> None:
        times_s, starts_s = self.course.times_s, [each.onset for each in self.endings]
        self._at_rest = self.course.usable & (times_s > min(starts_s, default=np.inf))
        self._attempts: list[tuple[Ending, int, int]] = []
        for each, next_s in zip(self.endings, [*starts_s[1:], np.inf], strict=False):
            if each.cue != self.settings.rest:
                end_s = min(each.onset + self.settings.timeout_s, next_s + REACTION_S)
                first, last = np.searchsorted(
                    times_s, [each.onset + REACTION_S, end_s], side="right"
                )
                self._at_rest[first:last] = False
                if each.outcome != "unscored":
                    self._attempts.append((each, first, last))

    def score(self, active: Sequence[str | None]) -> dict[str, Any]:
        rises, delays_s = np.array(onsets(active), int), []
        for attempt, first, last in self._attempts:
            within = rises[(rises >= first) & (rises < last)]
            if len(within) and active[within[0]] == attempt.cue:
                delays_s.append(float(self.course.times_s[within[0]] - attempt.onset))
        n, false = len(self._attempts), int(self._at_rest[rises].sum())
        rest_min = float(self._at_rest.sum()) / self.settings.rate_hz / 60
        return {
            "hit_rate": len(delays_s) / n if n else None,
            "false_activations_per_min": false / rest_min if rest_min else None,
            "median_delay_s": round(median(delays_s), 3) if delays_s else None,
            "chance_hit_rate": self._chance(rises, active) if n else None,
            "attempts": n,
            "hits": len(delays_s),
            "false_activations": false,
            "rest_min": round(rest_min, 3),
        }

    def _chance(self, rises: np.ndarray, active: Sequence[str | None]) -> float:
        """The hit rate that the same activations give to attempts placed at random times."""
        usable = np.flatnonzero(self.course.usable)
        if not len(rises) or not len(usable):
            return 0.0
        following = np.searchsorted(rises, usable)
        waits = np.append(rises, np.inf)[following] - usable
        names = np.array([*(active[index] for index in rises), None])[following]
        is_named = {cue: names == cue for cue in {each.cue for each, _, _ in self._attempts}}
        shares = (
            np.mean((waits < last - first) & is_named[each.cue])
            for each, first, last in self._attempts
        )
        return float(sum(shares) / len(self._attempts))
