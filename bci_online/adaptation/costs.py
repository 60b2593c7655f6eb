"""What it costs to move a trial onto a calibration trial."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

from bci_online.adaptation.alignment import matrix_power
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import NO_CUE
from bci_online.decoding.base import Array, Labels

_SESSION_WEIGHT = 2.0  # a trial of today says more about today than a calibration trial does
_NEIGHBOURS = 21  # trials
# Drift between calibration days is no scatter that transport will meet. A part of it is kept,
# because classes that were recorded in long runs differ in nothing else.
_DRIFT_SHARE = 0.75
_PRIOR_TRIALS_PER_FEATURE = 3  # shrink the within-class scatter toward its diagonal
_MAX_DIMENSIONS = 200  # bounds the time of a refit


def cost_unit(cost: Array) -> float:
    """Return the median cost, or a positive stand-in when most points coincide."""
    flat = cost.ravel()
    return float(np.partition(flat, len(flat) // 2)[len(flat) // 2] or flat.mean() or 1.0)


def euclidean(features: Array, anchors: Array) -> Array:
    """Return squared distances, (trials, anchors)."""
    if len(features) == 1:  # SciPy's checks take longer than one trial's sums
        offsets = anchors - features
        return np.vecdot(offsets, offsets)[None]
    return cdist(features, anchors, "sqeuclidean")


class DiscriminantCost:
    """Squared distance along the directions that tell the classes apart, and no others.

    Most directions of a large feature space are noise, and a Euclidean plan follows them. The
    directions are Fisher's, for the calibration trials pooled with the session's finished ones.
    With class contrasts D, (classes - 1, features), and within-class scatter W, they are the
    columns of `A = W^-1 D' (D W^-1 D')^-1/2`, and the cost is `|(x - s) A - drift|^2`.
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
        self._means = members @ points / members.sum(axis=1, keepdims=True)
        table = self._table(points, source.labels)
        table -= table.mean(axis=0)
        table -= _DRIFT_SHARE * uniform_filter1d(table, _NEIGHBOURS, axis=0, mode="mirror")
        self._moments, self._trials = table.T @ table, len(table)
        self.fit(source.features[:0], source.labels[:0])

    def fit(self, features: Array, cues: Labels) -> None:
        """Learn the directions anew, with the session's cued trials, given in time order."""
        cued = cues != NO_CUE
        points, cues = (features[cued] - self._centre) @ self._basis, cues[cued]
        # A trial is compared with its neighbours in time only. Otherwise, where cues come in
        # runs, slow drift would be learned as a difference between classes, and scored as hits.
        table = self._table(points, cues)
        table -= uniform_filter1d(table, _NEIGHBOURS, axis=0, mode="mirror")
        moments = self._moments + _SESSION_WEIGHT * table.T @ table
        trials = self._trials + _SESSION_WEIGHT * len(table)

        # Regress the features on the classes; what is left is the within-class scatter.
        size = points.shape[1]
        contrasts = np.linalg.solve(moments[size:, size:], moments[size:, :size])
        scatter = (moments[:size, :size] - moments[:size, size:] @ contrasts) / trials
        shrinkage = _PRIOR_TRIALS_PER_FEATURE * size / (_PRIOR_TRIALS_PER_FEATURE * size + trials)
        scatter = (1 - shrinkage) * scatter + np.diag(shrinkage * scatter.diagonal() + 1e-6)
        axes = np.linalg.solve(scatter, contrasts.T)
        axes = axes @ matrix_power(contrasts @ axes, -0.5)
        self._axes = self._basis @ axes

        # A common shift changes no plan, but would inflate the median cost and so blur it.
        offsets = (points - self._means[cues]) @ axes
        self._drift = offsets.sum(axis=0) / max(1, len(offsets))

    def __call__(self, features: Array, anchors: Array) -> Array:
        return euclidean(features @ self._axes - self._drift, anchors @ self._axes)

    def _table(self, points: Array, labels: Labels) -> Array:
        """Return the points, with a column of 0 and 1 for each class but the first."""
        return np.hstack([points, labels[:, None] == self._classes[1:]])
