"""The published choice of a calibration subset and of both penalties (Peterson et al. 2022)."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import cost_unit
from bci_online.adaptation.masses import (
    MIN_TRIALS,
    Anchors,
    remembered,
    session_masses,
    stratified_subset,
    weigh,
)
from bci_online.adaptation.settings import TransportSettings
from bci_online.decoding.base import Array, Decoder, Labels

_SUBSET_TRIALS = 20
_MAX_TRIALS = 40  # bounds the search after a long warm-up


class Choice(NamedTuple):
    """What a session is transported onto, and under which penalties."""

    anchors: Anchors
    entropy: float
    group_lasso: float


def select(
    decoder: Decoder,
    source: SourceDomain,
    terms: TransportSettings,
    cost_of: Callable[[Array, Array], Array],
    features: Array,
    cues: Labels,
    *,
    grouped: bool,
) -> Choice:
    """Return the choice under which most warm-up trials match their cue.

    The subset is chosen first, under the configured penalties, and then the penalties on that
    subset. Twenty trials leave many ties: the pair nearest to the configured one wins them.
    """
    n_classes = len(decoder.classes_)
    kept = remembered(cues, max(_MAX_TRIALS, (MIN_TRIALS + 1) * n_classes), terms)
    features, cues = features[kept], cues[kept]
    rows = session_masses(cues, n_classes, terms)
    assert rows is not None  # the commonest class alone was thinned

    def hits(choice: Choice) -> float:
        anchors, entropy, eta = choice
        cost = cost_of(features, anchors.features)
        cost /= cost_unit(cost)
        if grouped:
            plan, _ = group_lasso.solve(cost, cues, rows, anchors.masses, entropy, eta)
        else:
            plan, _ = sinkhorn.solve(cost, rows, anchors.masses, entropy)
        probabilities = decoder.classify(plan @ anchors.features / rows[:, None])
        # Rounded, so that the order of a sum breaks no tie.
        return round(float(rows @ (decoder.classes_[probabilities.argmax(axis=1)] == cues)), 9)

    rng = np.random.default_rng(0)
    size = max(_SUBSET_TRIALS, len(cues))
    draws = (stratified_subset(source.labels, size, rng) for _ in range(terms.selection_subsets))
    subsets = (weigh(decoder, source.features[i], source.labels[i], terms) for i in draws)
    configured = terms.entropy, terms.group_lasso
    anchors = max((Choice(subset, *configured) for subset in subsets), key=hits).anchors
    pairs = sorted(
        product(terms.selection_grid, terms.selection_grid if grouped else configured[1:]),
        key=lambda pair: np.abs(np.log(np.add(pair, 1e-6) / np.add(configured, 1e-6))).sum(),
    )
    return max((Choice(anchors, *pair) for pair in pairs), key=hits)
