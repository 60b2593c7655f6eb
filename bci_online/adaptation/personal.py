"""Learn, from a session's finished trials, how this person differs from the model today."""

from collections import deque

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bci_online.adaptation import sinkhorn
from bci_online.adaptation.base import NO_CUE, Adaptation, AlignmentAlone, Moved
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import cost_unit, euclidean
from bci_online.adaptation.masses import all_anchors
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.decoding.base import Array, Decoder
from bci_online.decoding.lda import softmax
from bci_online.decoding.ridge import indicators

# Prior variances in units of the noise: of a trial's correction, and of the scores' own gain.
_VARIANCES = (0.03, 0.12, 0.5, 2.0)
_GAIN_VARIANCE = 0.3
_NOISE_TRIALS = 6  # the weight of the belief that the noise is that of a weak classifier
_PRIOR_TRIALS = 100  # the weight of the belief that the scores need no shift


class PersonalScores:
    """The fixed classifier's scores u, plus a correction learned from today's cued trials.

    u is the classifier's log-probabilities, scaled to predict the class indicators y of the
    calibration trials. What u leaves of y is taken as a Gaussian process (Rasmussen and Williams
    2006), so with today's trials in the rows of E, U and Y, a new trial scores

        s = u + k' (K + I)^-1 (Y - U),   K = variance E E' + gain U U'.

    E is one of the decoder's `embeddings`, scaled to a mean square of 1. The answers for each
    embedding and variance are averaged by their marginal likelihood, so the correction stays
    small for a person whom the model already suits.
    """

    def __init__(self, decoder: Decoder, source: SourceDomain, max_trials: int) -> None:
        self._decoder, self._n_classes = decoder, len(decoder.classes_)
        self._centre = source.features.mean(axis=0)
        self.scale = 1.0
        raw, targets = self.fixed(source.features), indicators(source.labels, self._n_classes)
        self.scale = max(float(np.vdot(raw, targets) / (np.vdot(raw, raw) + 1e-12)), 1e-3)
        self._trials: deque[tuple[Array, int]] = deque(maxlen=max_trials)
        self._weights = np.zeros((len(self._centre), self._n_classes))
        self._mixing = np.eye(self._n_classes)

    def fixed(self, features: Array) -> Array:
        """Return u, (trials, classes)."""
        logs = np.log(np.maximum(self._decoder.classify(features), 1e-12))
        return self.scale * (logs - logs.mean(axis=1, keepdims=True))

    def __call__(self, features: Array) -> Array:
        """Return s, (classes,), for one trial."""
        fixed = self.fixed(features[None])[0]
        return fixed @ self._mixing + (features - self._centre) @ self._weights

    def add(self, features: Array, cue: int) -> None:
        if cue != NO_CUE:
            self._trials.append((features, cue))

    def fit(self) -> None:
        if not self._trials:
            return
        features, cues = map(np.array, zip(*self._trials, strict=True))
        fixed, n_classes = self.fixed(features), self._n_classes
        residuals = indicators(cues, n_classes) - fixed
        spread = (n_classes - 1) / n_classes  # of one trial's indicators
        shared = _GAIN_VARIANCE / spread * fixed @ fixed.T + np.eye(len(cues))
        evidence, weights, mixings = [], [], []
        for index, embedded in enumerate(self._decoder.embeddings(features - self._centre)):
            gram = embedded @ embedded.T
            size = gram.trace() / len(gram) + 1e-12
            for variance in _VARIANCES:
                factor = cho_factor(shared + variance / size * gram, check_finite=False)
                duals = cho_solve(factor, residuals, check_finite=False)
                misfit = np.vdot(duals, residuals) / spread + 2 / 3 * _NOISE_TRIALS
                volume = np.log(factor[0].diagonal()).sum()
                evidence.append(
                    -(n_classes - 1) * (volume + (len(cues) + _NOISE_TRIALS) / 2 * np.log(misfit))
                )
                direction = variance / size * duals.T @ embedded
                weights.append(self._decoder.embeddings(direction)[index].T)
                mixings.append(np.eye(n_classes) + _GAIN_VARIANCE / spread * fixed.T @ duals)
        shares = softmax(np.array([evidence]))[0]
        self._weights, self._mixing = (np.tensordot(shares, x, 1) for x in (weights, mixings))


class PersonalBotda(Adaptation):
    """Backward transport of recentred features, under a cost that is learned from today's cues.

    Moving a trial onto a calibration trial j costs `|s - u_j|^2` (see `PersonalScores`). The
    plan is that of BOTDA-S, for the scores that the finished trials had when they were decoded.
    The calibration's class means stand among them, so a short session changes the plan little,
    and each class has the same mass on both sides.
    """

    name = "botda-personal"
    aligns = True
    cue_less = AlignmentAlone.name

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        super().__init__(decoder, source, settings)
        self._scores = PersonalScores(decoder, source, settings.max_trials)
        self._anchors = all_anchors(decoder, source.features, source.labels, settings)
        self._targets = self._scores.fixed(self._anchors.features)
        members = self._anchors.labels == np.unique(source.labels)[:, None]
        self._class_masses = members @ self._anchors.masses
        self._means = members * self._anchors.masses @ self._targets / self._class_masses[:, None]
        self._reg = settings.entropy * cost_unit(euclidean(self._targets, self._targets))
        self._finished: deque[tuple[Array, int]] = deque(maxlen=settings.max_trials)
        self._potential: Array | None = None
        self._is_stale = False

    def add(self, features: Array, cue: int) -> None:
        if cue != NO_CUE:
            self._finished.append((self._scores(features), cue))
            self._scores.add(features, cue)
            self._is_stale = True

    def fit(self) -> None:
        if not self._is_stale:
            return
        self._is_stale = False
        self._scores.fit()
        scores, cues = zip(*self._finished, strict=True)
        cost = euclidean(np.vstack([self._means, scores]), self._targets)
        classes = np.append(np.arange(len(self._means)), cues)
        rows = np.append(_PRIOR_TRIALS * self._class_masses, np.ones(len(cues)))
        rows *= (self._class_masses / np.bincount(classes, rows))[classes]
        self._potential = sinkhorn.solve(
            cost, rows, self._anchors.masses, self._reg, self._potential
        ).potential

    def move(self, features: Array) -> Moved:
        if self._potential is None:
            return Moved(features)
        cost = euclidean(self._scores(features)[None], self._targets)[0]
        shares = sinkhorn.kernel(cost, self._reg, self._potential)
        shares /= shares.sum()
        return Moved(shares @ self._anchors.features, float(shares @ cost))


class Refit(Adaptation):
    """The classifier is refitted on today's recentred trials, with the model as its prior."""

    name = "refit"
    aligns = refits = True
    cue_less = AlignmentAlone.name

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        super().__init__(decoder, source, settings)
        self._scores = PersonalScores(decoder, source, settings.max_trials)

    def add(self, features: Array, cue: int) -> None:
        self._scores.add(features, cue)

    def fit(self) -> None:
        self._scores.fit()

    def classify(self, window: Array, features: Array) -> Array:
        return softmax(self._scores(features)[None] / self._scores.scale)[0]
