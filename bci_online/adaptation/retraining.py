"""The comparison methods that refit a classifier. The model itself is never changed."""

from collections import deque

import numpy as np
from sklearn.base import clone

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.base import Adaptation
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import cost_unit, euclidean
from bci_online.adaptation.masses import MIN_TRIALS, all_anchors, even_masses
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.decoding.base import Array, Decoder
from bci_online.decoding.lda import fit_lda


class Recalibration(Adaptation):
    """SR: refit the whole decoder, with the newest trials in and as many of the oldest out."""

    name = "sr"
    aligns = False
    refits = comparison_only = needs_training = has_cue_seeing_form = True

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        super().__init__(decoder, source, settings)
        assert source.training
        self._trials = deque(zip(*source.training, strict=True), maxlen=len(source.training[1]))

    def add_window(self, window: Array, cue: int) -> None:
        self._trials.append((window.copy(), cue))

    def fit(self) -> None:
        windows, labels = map(np.array, zip(*self._trials, strict=True))
        if (labels == self.decoder.classes_[:, None]).sum(axis=1).min() >= MIN_TRIALS:
            self.decoder = clone(self.decoder).fit(windows, labels)

    def classify(self, window: Array, features: Array) -> Array:
        return self.decoder.predict_proba(window[None])[0]


class ForwardTransport(Adaptation):
    """FOTDA: move the calibration features onto the session's, and fit an LDA to them there.

    With the plan G, (calibration trials, session trials), calibration trial i moves to
    `G[i] @ V / sum(G[i])` among the session's features V (Courty et al. 2017).
    The group lasso groups calibration trials, so neither form reads the session's cues.
    """

    name = "fotda-s"
    refits = comparison_only = True
    reads_cues = grouped = False

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        super().__init__(decoder, source, settings)
        self._anchors = all_anchors(decoder, source.features, source.labels, settings)
        self._trials: deque[Array] = deque(maxlen=settings.max_trials)
        self._classify = decoder.classify

    def add(self, features: Array, cue: int) -> None:
        self._trials.append(features)

    def fit(self) -> None:
        features, labels, rows = self._anchors
        if len(self._trials) < MIN_TRIALS or len(labels) == len(np.unique(labels)):
            return
        session, terms = np.array(self._trials), self.settings
        cost, columns = euclidean(features, session), even_masses(len(session))
        cost /= cost_unit(cost)
        if self.grouped:
            plan, _ = group_lasso.solve(
                cost, labels, rows, columns, terms.entropy, terms.group_lasso
            )
        else:
            plan, _ = sinkhorn.solve(cost, rows, columns, terms.entropy)
        self._classify = fit_lda(plan @ session / rows[:, None], labels).probabilities

    def classify(self, window: Array, features: Array) -> Array:
        return self._classify(features[None])[0]


class GroupedForwardTransport(ForwardTransport):
    """FOTDA with a group lasso on the calibration's classes."""

    name = "fotda-gl"
    grouped = True
