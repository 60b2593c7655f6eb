"""What guessing can reach: in a session, and in calibration's cross-validation."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom, random_table

_CONFIDENCE = 0.95
_SHUFFLES = 20_000
_VARIANCE_RATIO = 2  # of a cross-validated score under chance, to that of independent trials


def chance_threshold(cue_counts: Collection[int], n_classes: int) -> float | None:
    """Return the accuracy that guessing passes in at most 5 % of sessions; None with no trials.

    It is the 95th percentile of `Binomial(n, p) / n` (Mueller-Putz et al. 2008), where p is the
    share of the commonest cue. This holds only where no answer depends on a later trial's cue.
    """
    n_trials = sum(cue_counts)
    if not n_trials:
        return None
    share = max(1 / n_classes, max(cue_counts) / n_trials)
    return float(binom.ppf(_CONFIDENCE, n_trials, share)) / n_trials


def cross_validated_threshold(confusion: ArrayLike) -> float:
    """Return the cross-validated accuracy that shuffled cues pass in at most 5 % of calibrations.

    `confusion` is (cues, answers), counting n held-out trials, with row sums r and column sums c.
    Shuffling the cues against these answers gives `e = r . c / n^2` on average, and q at the 95th
    percentile. The threshold is `e + sqrt(2) (q - e)`.

    Keeping both sums is fair to unbalanced classes: always naming the commonest class scores
    exactly e, and a decoder that recognises every class need not beat that class's share. With two
    classes, the same test of the balanced accuracy gives the same verdict.

    The factor allows for cross-validation, in which trial i trains the model that answers j, and j
    the one that answers i. A pair that agrees by luck thus counts twice, which doubles the
    variance of a score that is linear in the cues, and adds less to a count of hits. No model is
    refitted, so the test is as quick for a ConvNet as for LDA. `python -m benchmarks chance`
    measures its error rate.
    """
    table = np.asarray(confusion, dtype=np.int64)
    n_trials = int(table.sum())
    if not n_trials:
        return 1.0
    cues, answers = table.sum(axis=1), table.sum(axis=0)
    shuffled = random_table(cues, answers).rvs(_SHUFFLES, method="boyett", random_state=0)
    hits = np.quantile(shuffled.trace(axis1=1, axis2=2), _CONFIDENCE, method="higher")
    expected = cues @ answers / n_trials
    return min(1.0, float(expected + math.sqrt(_VARIANCE_RATIO) * (hits - expected)) / n_trials)
