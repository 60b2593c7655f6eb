"""Choose the trials on which different people agree (López Espejel et al.)."""

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Labels

_UPDATES_PER_UNIT = 200


def select_trials(features: Array, labels: Labels, *, side: int, seed: int) -> NDArray[np.intp]:
    """Return the indices of as many trials of class 0 as of class 1.

    A self-organising map of `side` x `side` units clusters the trials without their labels. A
    trial is kept if its class has the majority in its unit, each class counted as a share of its
    own trials. If no unit has a majority, the map has found nothing and every trial is kept.
    """
    from minisom import MiniSom

    som = MiniSom(side, side, features.shape[1], sigma=side / 3, random_seed=seed)
    som.random_weights_init(features)
    som.train_random(features, _UPDATES_PER_UNIT * side**2)
    units = np.array([np.ravel_multi_index(som.winner(row), (side, side)) for row in features])

    counts = np.zeros((side**2, 2))
    np.add.at(counts, (units, labels), 1)
    shares = counts / counts.sum(axis=0)
    agrees = shares[units, labels] > shares[units, 1 - labels]
    if not agrees.any():
        agrees[:] = True

    kept = [np.flatnonzero(agrees & (labels == label)) for label in (0, 1)]
    rng = np.random.default_rng(seed)
    size = min(map(len, kept))
    return np.sort(np.concatenate([rng.choice(trials, size, replace=False) for trials in kept]))
