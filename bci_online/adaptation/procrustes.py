"""Riemannian Procrustes analysis (Rodrigues et al. 2019), run backward onto the calibration.

A trial's covariance is recentred, stretched, rotated and recoloured, and its window is filtered
to match, so that any fixed decoder applies. This happens in the leading CSP components, which
bounds the time of a refit; the rest of the window passes unchanged. With the session's centre M and
the calibration's N, each (components, components), a covariance C becomes

    N^1/2 U (M^-1/2 C M^-1/2)^s U' N^1/2,

where s is the ratio of their dispersions and the rotation U brings the class means together.
"""

import warnings
from typing import NamedTuple

import numpy as np

from bci_online.adaptation.alignment import matrix_power
from bci_online.adaptation.base import Adaptation, AlignmentAlone
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import remembered, session_masses
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.decoding.base import Array, Decoder, Labels
from bci_online.decoding.csp import covariances

_MIN_TRIALS = 4
_ITERATIONS = 10  # of each mean and of the rotation: a refit must fit between two trials


class _Cloud(NamedTuple):
    """The geometry of one band's covariances."""

    centre: Array
    dispersion: float
    centred: Array

    @classmethod
    def of(cls, matrices: Array, masses: Array | None) -> "_Cloud":
        matrices = _definite(matrices)
        centre = _mean(matrices, masses)
        whiten = matrix_power(centre, -0.5)
        centred = _definite(whiten @ matrices @ whiten)
        spreads = np.square(np.log(np.linalg.eigvalsh(centred))).sum(axis=1)
        return cls(centre, float(np.sqrt(np.average(spreads, weights=masses))) + 1e-9, centred)


class Procrustes(Adaptation):
    """The map from a session's windows to the calibration's, learned from finished trials."""

    name = "rpa"
    aligns = False
    has_cue_seeing_form = True
    cue_less = AlignmentAlone.name

    def __init__(
        self, decoder: Decoder, source: SourceDomain, settings: AdaptationSettings
    ) -> None:
        super().__init__(decoder, source, settings)
        self._filters = source.subspace
        self._patterns = source.reference @ source.subspace.mT
        self._patterns = self._patterns @ matrix_power(source.subspace @ self._patterns, -1)
        self._classes = np.unique(source.labels)
        masses = session_masses(source.labels, len(self._classes), settings)
        self._source = [_Cloud.of(band, masses) for band in source.covariances.swapaxes(0, 1)]
        self._source_means = [self._class_means(c.centred, source.labels) for c in self._source]
        self._trials: list[tuple[Array, int]] = []
        self._maps: list[tuple[Array, float, Array]] = []  # by band: whiten, stretch, colour

    def add_window(self, window: Array, cue: int) -> None:
        self._trials.append((covariances(self._filters @ window), cue))

    def fit(self) -> None:
        if len(self._trials) < _MIN_TRIALS:
            return
        matrices, cues = map(np.array, zip(*self._trials, strict=True))
        kept = remembered(cues, self.settings.max_trials, self.settings)
        matrices, cues, self._trials = matrices[kept], cues[kept], [self._trials[i] for i in kept]
        if (masses := session_masses(cues, len(self._classes), self.settings)) is None:
            return
        self._maps = []
        for band, source in enumerate(self._source):
            session = _Cloud.of(matrices[:, band], masses)
            stretch = float(np.clip(source.dispersion / session.dispersion, 0.5, 2))
            colour = matrix_power(source.centre, 0.5)
            if np.isin(self._classes, cues).all() and len(colour) > 1:
                means = self._class_means(matrix_power(session.centred, stretch), cues)
                colour = colour @ _rotation(means, self._source_means[band])
            self._maps.append((matrix_power(session.centre, -0.5), stretch, colour))

    def move_window(self, window: Array) -> Array:
        """Return the window that calibration day would have given."""
        if not (self._maps and np.isfinite(window).all()):
            return window
        components = self._filters @ window
        change = -components
        for band, (whiten, stretch, colour) in enumerate(self._maps):
            centred = whiten @ components[band]
            change[band] += colour @ matrix_power(covariances(centred), (stretch - 1) / 2) @ centred
        return window + self._patterns @ change

    def _class_means(self, matrices: Array, labels: Labels) -> Array:
        return np.stack([_mean(_definite(matrices[labels == k])) for k in self._classes])


def _definite(matrices: Array) -> Array:
    """Lift the null space that a flat or copied channel leaves."""
    level = 1e-8 * np.trace(matrices, axis1=1, axis2=2) + 1e-30
    return matrices + level[:, None, None] * np.eye(matrices.shape[-1])


def _mean(matrices: Array, masses: Array | None = None) -> Array:
    from pyriemann.geometry.mean import mean_riemann  # seconds to import

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # stopped on purpose
        return mean_riemann(matrices, tol=1e-4, maxiter=_ITERATIONS, sample_weight=masses)


def _rotation(means: Array, source_means: Array) -> Array:
    """Return the rotation that takes each class mean nearest to the calibration's."""
    from pyriemann.transfer import TLRotate, encode_domains

    matrices = np.concatenate([means, source_means])
    labels = np.tile(np.arange(len(means)), 2)
    _, encoded = encode_domains(matrices, labels, np.repeat(["session", "source"], len(means)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fitted = TLRotate("source", tol_step=1e-4, maxiter=_ITERATIONS).fit(matrices, encoded)
    return fitted.rotations_["session"]
