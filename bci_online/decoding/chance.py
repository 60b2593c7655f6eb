"""What guessing can reach: in a session, and in calibration's cross-validation."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom, hypergeom, random_table

_CONFIDENCE = 0.95
_SHUFFLES = 20_000
_FIXED_ANSWERS_CONFIDENCE = 0.982  # what gives `_CONFIDENCE` after cross-validation


def chance_threshold(cue_counts: Collection[int], n_classes: int) -> float | None:
    """Return the accuracy that guessing passes in at most 5 % of sessions; None with no trials.

    It is the 95th percentile of `Binomial(n, p) / n` (Mueller-Putz et al. 2008), where p is the
    share of the commonest cue. This holds only where no answer depends on a later trial's cue.
    """
    n_trials = sum(cue_counts)
    if not n_trials:
        return None
    return _binomial_limit(n_trials, max(1 / n_classes, max(cue_counts) / n_trials))


@lru_cache(maxsize=64)  # a live session's status asks ten times a second
def _binomial_limit(n_trials: int, share: float) -> float:
    return float(binom.ppf(_CONFIDENCE, n_trials, share)) / n_trials


def cross_validated_threshold(confusion: ArrayLike) -> float:
    """Return the cross-validated accuracy that shuffled cues pass in at most 5 % of calibrations.

    `confusion` is (cues, answers), and counts the held-out trials. The threshold is the 98.2nd
    percentile of the accuracy when the cues are shuffled against these answers: exact for two
    classes (Fisher's test), and from seeded shuffles for more.

    Keeping the count of each cue and of each answer is fair to unbalanced classes. Always naming
    the commonest class never passes, and a decoder that recognises every class need not beat that
    class's share. With two classes, the balanced accuracy would give the same verdict.

    The percentile is above the 95th because trial i trains the model that answers j, and j the one
    that answers i, so a pair that agrees by luck counts twice. For a linear classifier this
    multiplies the variance of the hits by up to `1 + 2 / pi`, which moves the normal 95th
    percentile to `1.645 sqrt(1 + 2 / pi) = 2.11` deviations, the 98.2nd. No model is refitted, so
    the test is as quick for a ConvNet as for LDA. `python -m benchmarks chance` measures its
    error rate.
    """
    table = np.asarray(confusion, dtype=np.int64)
    n_trials = int(table.sum())
    if not n_trials:
        return 1.0
    cues, answers = table.sum(axis=1), table.sum(axis=0)
    if len(table) == 2:
        first_hits = hypergeom.ppf(_FIXED_ANSWERS_CONFIDENCE, n_trials, cues[0], answers[0])
        hits = 2 * first_hits + cues[1] - answers[0]
    else:
        shuffled = random_table(cues, answers).rvs(_SHUFFLES, method="boyett", random_state=0)
        traces = shuffled.trace(axis1=1, axis2=2)
        hits = np.quantile(traces, _FIXED_ANSWERS_CONFIDENCE, method="higher")
    return float(hits) / n_trials
