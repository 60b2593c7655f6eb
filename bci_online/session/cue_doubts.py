"""Orders of cues for which the chance threshold does not hold."""

import math
from collections import Counter

_APART = 0.75  # of a window's length; trials that are nearer are not independent
_FEWEST_TRIALS = 30
_FEW_CHANGES = 0.35  # of those in a shuffled order; chance hardly ever gives so few
_OVERLAPPING = (
    "Cues come so often that their windows share signal, so the accuracy may pass the chance "
    "threshold by luck. Send one cue a trial, or set events.onsets."
)
_IN_RUNS = (
    "Cues of one class come in long runs, so slow drift can pass for a difference between the "
    "classes and flatter the accuracy. Mix the classes."
)


class CueDoubts:
    """Follows the scored trials, and raises each doubt once."""

    def __init__(self, window_s: tuple[float, float]) -> None:
        self._found: list[str] = []
        self._apart_s = _APART * (window_s[1] - window_s[0])
        self._counts: Counter[str] = Counter()
        self._onset_s, self._cue = -math.inf, ""
        self._runs = 0

    def note(self, onset_s: float, cue: str) -> list[str]:
        """Take a scored trial, and return the doubts that it adds."""
        self._counts[cue] += 1
        self._runs += cue != self._cue
        total = self._counts.total()
        changes_if_shuffled = total - sum(n * n for n in self._counts.values()) / total
        in_runs = total >= _FEWEST_TRIALS and self._runs < _FEW_CHANGES * changes_if_shuffled
        doubts = {_OVERLAPPING: onset_s - self._onset_s < self._apart_s, _IN_RUNS: in_runs}
        self._onset_s, self._cue = onset_s, cue
        new = [text for text, holds in doubts.items() if holds and text not in self._found]
        self._found += new
        return new
