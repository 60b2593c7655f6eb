"""Inner folds, for the choices that a decoder makes from its own training trials."""

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Labels
from drivers.errors import InputError

_FOLDS = 3


def inner_folds(labels: Labels, *, purpose: str) -> list[NDArray[np.bool_]]:
    """Return masks of held-out trials: consecutive runs of each class, so time order is kept."""
    counts = np.bincount(labels)
    if counts.min() < 2:
        raise InputError(
            f"{purpose} needs at least 2 training trials of every class, but one has "
            f"{counts.min()}. Record more trials, or turn it off."
        )
    fold = stretches(labels, _FOLDS)
    return [fold == index for index in range(fold.max() + 1)]


def stretches(labels: Labels, most: int = 5) -> Labels:
    """Return each trial's fold: a consecutive run of each class."""
    counts = np.bincount(labels)
    n_folds = max(2, min(most, counts.min()))
    fold = np.empty(len(labels), dtype=np.int64)
    for label, count in enumerate(counts):
        fold[labels == label] = np.arange(count) * n_folds // count
    return fold


def balanced_accuracy(labels: Labels, decisions: Labels) -> float:
    """Return the mean of the classes' hit rates, which a lopsided guess cannot raise."""
    return float(np.mean(np.bincount(labels, decisions == labels) / np.bincount(labels)))
