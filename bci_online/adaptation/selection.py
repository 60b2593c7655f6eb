"""The published choice of a calibration subset and of both penalties (Peterson et al. 2022)."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import cost_unit
from bci_online.adaptation.masses import Anchors, stratified_subset, weigh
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
    features, cues = features[-_MAX_TRIALS:], cues[-_MAX_TRIALS:]
    rows = np.full(len(cues), 1 / len(cues))

    def hits(choice: Choice) -> int:
        anchors, entropy, eta = choice
        cost = cost_of(features, anchors.features)
        cost /= cost_unit(cost)
        if grouped:
            plan, _ = group_lasso.solve(cost, cues, rows, anchors.masses, entropy, eta)
        else:
            plan, _ = sinkhorn.solve(cost, rows, anchors.masses, entropy)
        probabilities = decoder.classify(plan @ anchors.features * len(cues))
        return int((decoder.classes_[probabilities.argmax(axis=1)] == cues).sum())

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
