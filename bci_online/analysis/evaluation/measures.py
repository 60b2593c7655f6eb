"""Intervals, kappa, information transfer rate and the permutation test."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.special import xlogy


def wilson_interval(hits: int, trials: int) -> tuple[float, float]:
    """Return the 95 % interval of a proportion."""
    low, high = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    return float(low), float(high)


def mean_interval(values: Sequence[float]) -> tuple[float, float]:
    """Return Student's 95 % interval of a mean; nan with no spread to estimate it from."""
    if len(values) < 2 or np.ptp(values) < 1e-9:
        return math.nan, math.nan
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(np.mean(values) - half), float(np.mean(values) + half)


def kappa(cues: Sequence[str], answers: Sequence[str | None]) -> float:
    """Return Cohen's kappa; 0 where one class is all there is, since nothing was told apart."""
    said = Counter(answers)
    agreed = sum(cue == answer for cue, answer in zip(cues, answers, strict=True)) / len(cues)
    by_luck = sum(said[cue] for cue in cues) / len(cues) ** 2
    return (agreed - by_luck) / (1 - by_luck) if by_luck < 1 else 0.0


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Return Wolpaw's rate, which is 0 at or below guessing."""
    if accuracy <= 1 / n_classes:
        return 0.0
    missed = 1 - accuracy
    nats = math.log(n_classes) + xlogy(accuracy, accuracy) + xlogy(missed, missed / (n_classes - 1))
    return float(nats / math.log(2))


def permutation_p(observed: float, permuted: Sequence[float]) -> float:
    """Return the share of labellings, the true one included, that do as well; nan with none."""
    if not len(permuted):
        return math.nan
    return (1 + sum(float(each) >= observed - 1e-9 for each in permuted)) / (1 + len(permuted))
