"""Euclidean alignment (He and Wu 2020), recoloured so that the fixed spatial filters still apply.

A session is whitened by its mean covariance and then given the calibration's. The map treats all
directions of the whitened calibration space alike, so it does not depend on the channels' gains.
With R the calibration's mean covariance and C the session's, both (bands, channels, channels),
a window is multiplied by

    R^1/2 (R^-1/2 C R^-1/2)^-1/2 R^-1/2.
"""

import numpy as np

from bci_online.adaptation.masses import NO_CUE
from bci_online.decoding.base import Array, Windows
from bci_online.decoding.csp import RANK_TOLERANCE, covariances

# The reference counts as some trials of the session: a large covariance takes many to estimate.
_PRIOR_TRIALS_PER_CHANNEL = 0.25


def matrix_power(matrices: Array, exponent: float) -> Array:
    """Raise symmetric matrices to a power inside their span; the null space maps to zero."""
    values, vectors = np.linalg.eigh(matrices)
    spanned = values > RANK_TOLERANCE * np.abs(values[..., -1:])
    powers = np.where(spanned, values, 1) ** exponent * spanned
    return (vectors * powers[..., None, :]) @ vectors.swapaxes(-1, -2)


def mean_covariance(windows: Windows) -> Array:
    """Return (bands, channels, channels), in the memory of one trial."""
    return sum(map(covariances, windows), np.zeros(1)) / len(windows)


class Aligner:
    """A session's running mean covariance, and the `matrix` that takes it to `reference`.

    Where trials come with their cue, each of `n_classes` counts equally and all must have been
    seen: the mean of a run of one cue holds that class's rhythms, which alignment would erase.
    """

    def __init__(self, reference: Array, memory_trials: int, n_classes: int = 1) -> None:
        self._whiten, self._colour = matrix_power(reference, -0.5), matrix_power(reference, 0.5)
        self._identity = np.broadcast_to(np.eye(reference.shape[-1]), reference.shape)
        self._rank = np.trace(self._whiten @ self._colour, axis1=1, axis2=2)[:, None, None]
        self._memory_trials, self._n_classes = memory_trials, n_classes
        self._means: dict[int, tuple[Array, int]] = {}  # by cue, with the trials behind each
        self.matrix: Array = self._identity

    def add(self, windows: Windows, cue: int = NO_CUE) -> None:
        """Take in clean trials; past the memory's length, old ones fade exponentially."""
        memory_trials = self._memory_trials // (1 if cue == NO_CUE else self._n_classes)
        mean, trials = self._means.get(cue, (np.zeros(1), 0))
        trials = max(len(windows), min(trials + len(windows), memory_trials))
        self._means[cue] = mean + (mean_covariance(windows) - mean) * len(windows) / trials, trials

    def fit(self) -> None:
        """Bring `matrix` up to date with the trials added."""
        if NO_CUE not in self._means and len(self._means) < self._n_classes:
            return
        means, counts = zip(*self._means.values(), strict=True)
        mean = np.mean(means, axis=0)
        if not mean.any():
            return
        whitened = self._whiten @ mean @ self._whiten
        # The prior takes the session's own level, so that a change of gain is undone in full.
        level = np.trace(whitened, axis1=1, axis2=2)[:, None, None] / self._rank
        prior_trials = _PRIOR_TRIALS_PER_CHANNEL * self._rank
        share = prior_trials / (prior_trials + sum(counts))
        whitened = (1 - share) * whitened + share * level * self._identity
        self.matrix = self._colour @ matrix_power(whitened, -0.5) @ self._whiten
