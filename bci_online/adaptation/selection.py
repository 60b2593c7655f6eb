"""The published choice of a calibration subset and of both penalties (Peterson et al. 2022)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import Anchors, stratified_subset, weigh
from bci_online.adaptation.settings import TransportSettings
from bci_online.decoding.base import Array, Decoder, Labels

SUBSETS = 20
GRID = (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
_MAX_TRIALS = 40  # bounds the search after a long warm-up


def cost_unit(cost: Array) -> float:
    """Return the median cost, or a positive stand-in when most points coincide."""
    flat = cost.ravel()
    return float(np.partition(flat, len(flat) // 2)[len(flat) // 2] or flat.mean() or 1.0)


def select(
    decoder: Decoder,
    source: SourceDomain,
    terms: TransportSettings,
    features: Array,
    cues: Labels,
    *,
    grouped: bool,
    subsets: int = SUBSETS,
    grid: Sequence[float] = GRID,
) -> tuple[Anchors, float, float]:
    """Return the anchors, entropy and group lasso under which most warm-up trials match their cue.

    The subset is chosen first, under the configured penalties, and then the penalties on that
    subset. Among equals the first wins: the earliest subset and the smallest penalties.
    """
    features, cues = features[-_MAX_TRIALS:], cues[-_MAX_TRIALS:]
    rows = np.full(len(cues), 1 / len(cues))

    def hits(anchors: Anchors, entropy: float, eta: float) -> int:
        cost = cdist(features, anchors.features, "sqeuclidean")
        cost /= cost_unit(cost)
        if grouped:
            plan = group_lasso.solve(cost, cues, rows, anchors.masses, entropy, eta).plan
        else:
            plan = sinkhorn.solve(cost, rows, anchors.masses, entropy).plan
        probabilities = decoder.classify(plan @ anchors.features * len(cues))
        return int((decoder.classes_[probabilities.argmax(axis=1)] == cues).sum())

    rng = np.random.default_rng(0)
    draws = (stratified_subset(source.labels, max(20, len(cues)), rng) for _ in range(subsets))
    candidates = (weigh(decoder, source.features[i], source.labels[i], terms) for i in draws)
    anchors = max(candidates, key=lambda each: hits(each, terms.entropy, terms.group_lasso))
    pairs = [(entropy, eta) for entropy in grid for eta in (grid if grouped else [0.0])]
    return anchors, *max(pairs, key=lambda pair: hits(anchors, *pair))
