"""What it costs to move a trial onto a calibration trial."""

import numpy as np
from scipy.spatial.distance import cdist

from bci_online.adaptation.alignment import matrix_power
from bci_online.adaptation.calibration import SourceDomain
from bci_online.decoding.base import Array, Labels

_SESSION_WEIGHT = 2.0  # a trial of today says more about today than a calibration trial does
_SHRINKAGE = 0.3  # of the within-class scatter, toward its diagonal
_MAX_DIMENSIONS = 200  # bounds the time of a refit


def cost_unit(cost: Array) -> float:
    """Return the median cost, or a positive stand-in when most points coincide."""
    flat = cost.ravel()
    return float(np.partition(flat, len(flat) // 2)[len(flat) // 2] or flat.mean() or 1.0)


def euclidean(features: Array, anchors: Array) -> Array:
    """Return squared distances, (trials, anchors)."""
    return cdist(features, anchors, "sqeuclidean")


class DiscriminantCost:
    """Squared distance along the directions that tell the classes apart, and no others.

    Most directions of a large feature space are noise, and a Euclidean plan follows them. The
    directions are Fisher's, for the calibration trials pooled with the session's finished ones.
    """

    def __init__(self, source: SourceDomain) -> None:
        self._classes = np.unique(source.labels)
        self._centre = source.features.mean(axis=0)
        centred = source.features - self._centre
        spread = centred.std(axis=0)
        spread[spread <= 1e-9 * spread.max()] = np.inf  # a constant feature tells nothing
        self._basis = np.diag(1 / spread)
        if len(spread) > _MAX_DIMENSIONS:
            sample = centred[:: len(centred) // 500 + 1] / spread
            _, strengths, axes = np.linalg.svd(sample, full_matrices=False)
            self._basis = (axes[strengths > 1e-6 * strengths[0]][:_MAX_DIMENSIONS] / spread).T
        points = centred @ self._basis
        members = self._classes[:, None] == source.labels
        self._counts, self._sums = members.sum(axis=1), members @ points
        self._moments = points.T @ points
        self.fit(source.features[:0], source.labels[:0])

    def fit(self, features: Array, cues: Labels) -> None:
        """Learn the directions anew, with the session's trials whose cue is a known class."""
        members = _SESSION_WEIGHT * (self._classes[:, None] == cues)
        counts = members.sum(axis=1)
        points = (features - self._centre) @ self._basis
        # Drift is measured class by class, so that a run of one cue does not pass for drift.
        seen = counts > 0
        drifts = (members @ points)[seen] / counts[seen, None]
        drifts -= self._sums[seen] / self._counts[seen, None]
        drift = drifts.sum(axis=0) / max(1, len(drifts))
        points -= drift
        counts = counts + self._counts
        means = (self._sums + members @ points) / counts[:, None]
        moments = self._moments + (points.T * members.sum(axis=0)) @ points
        scatter = (moments - (means.T * counts) @ means) / counts.sum()
        scatter = (1 - _SHRINKAGE) * scatter + np.diag(_SHRINKAGE * scatter.diagonal() + 1e-6)
        contrasts = means[1:] - means[0]
        axes = np.linalg.solve(scatter, contrasts.T)
        axes = axes @ matrix_power(contrasts @ axes, -0.5)
        self._axes, self._drift = self._basis @ axes, drift @ axes

    def __call__(self, features: Array, anchors: Array) -> Array:
        return euclidean(features @ self._axes - self._drift, anchors @ self._axes)
