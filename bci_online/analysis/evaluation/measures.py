"""Intervals, kappa, information transfer rate and the permutation test."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.special import xlogy


def wilson_interval(hits: int, trials: int) -> tuple[float, float]:
    """Return Wilson's (1927) 95 % interval of `p = hits / n`.

    With z = 1.96, it is `(p + z^2 / 2n +- z sqrt(p (1 - p) / n + z^2 / 4n^2)) / (1 + z^2 / n)`.
    """
    low, high = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    return float(low), float(high)


def mean_interval(values: Sequence[float]) -> tuple[float, float]:
    """Return Student's 95 % interval, `mean +- t(0.975, n - 1) sd / sqrt(n)`; nan if sd is 0."""
    if len(values) < 2 or np.ptp(values) < 1e-9:
        return math.nan, math.nan
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(np.mean(values) - half), float(np.mean(values) + half)


def kappa(cues: Sequence[str], answers: Sequence[str | None]) -> float:
    """Return Cohen's (1960) `(agreed - e) / (1 - e)`.

    e sums, over the classes, the share of cues times the share of answers. Where one class is all
    there is, nothing was told apart, and kappa is 0.
    """
    said = Counter(answers)
    agreed = sum(cue == answer for cue, answer in zip(cues, answers, strict=True)) / len(cues)
    by_luck = sum(said[cue] for cue in cues) / len(cues) ** 2
    return (agreed - by_luck) / (1 - by_luck) if by_luck < 1 else 0.0


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Return Wolpaw's `log2 N + p log2 p + (1 - p) log2((1 - p) / (N - 1))`, or 0 if p <= 1 / N."""
    if accuracy <= 1 / n_classes:
        return 0.0
    missed = 1 - accuracy
    nats = math.log(n_classes) + xlogy(accuracy, accuracy) + xlogy(missed, missed / (n_classes - 1))
    return float(nats / math.log(2))


def permutation_p(observed: float, permuted: Sequence[float]) -> float:
    """Return `(1 + permutations that do as well) / (1 + permutations)`; nan with none."""
    if not len(permuted):
        return math.nan
    return (1 + sum(float(each) >= observed - 1e-9 for each in permuted)) / (1 + len(permuted))
