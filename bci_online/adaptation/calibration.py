"""Training, its cross-validation, and what the model keeps of the trials for adaptation."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedKFold

from bci_online.adaptation.alignment import Aligner, mean_covariance
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.csp import covariances, fit_csp

if TYPE_CHECKING:
    from bci_online.decoding.riemann import Riemann

log = logging.getLogger(__name__)

_RPA_COMPONENTS = 8  # bounds the time of a refit, however large the cap

Session = tuple[Windows, Labels]


@dataclass(frozen=True)
class SourceDomain:
    """Enough of the calibration data for every method that keeps the classifier fixed."""

    features: Array  # (trials, features)
    labels: Labels
    reference: Array  # (bands, channels, channels): the mean covariance
    subspace: Array  # (bands, components, channels): the CSP components that RPA works in
    covariances: Array  # (trials, bands, components, components)
    training: Session | None = None  # the trials themselves, which only `evaluate` has

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-1]}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Rebuild it; raise `KeyError` or `ValueError` when the arrays do not fit together."""
        stored: list[Any] = [arrays[field.name] for field in fields(cls)[:-1]]
        source = cls(*stored)
        trials, _ = source.features.shape
        bands, components, channels = source.subspace.shape
        if not (
            source.labels.shape == (trials,)
            and source.labels.dtype.kind == "i"
            and 0 <= source.labels.min() < source.labels.max()
            and source.reference.shape == (bands, channels, channels)
            and source.covariances.shape == (trials, bands, components, components)
            and all(np.isfinite(array).all() for array in source.to_arrays().values())
        ):
            raise ValueError("the calibration features do not fit together")
        return source


def align_sessions(
    sessions: list[Session], settings: AdaptationSettings, reference: Array | None = None
) -> list[Session]:
    """Recolour each session to `reference`, by default their mean, where the method aligns.

    Labels pass through unread.
    """
    if not settings.aligns:
        return sessions
    if reference is None:
        means = [mean_covariance(windows) for windows, _ in sessions if len(windows)]
        reference = np.mean(means, axis=0)
    aligned = []
    for windows, labels in sessions:
        aligner = Aligner(reference, len(windows))
        if len(windows):
            aligner.add(windows)
            aligner.fit()
        aligned.append((aligner.matrix @ windows, labels))
    return aligned


def train(decoder: Decoder, sessions: list[Session], settings: AdaptationSettings) -> SourceDomain:
    """Fit `decoder` in place on the sessions' clean trials."""
    if decoder.recentres and settings.aligns:
        riemann = cast("Riemann", decoder)
        windows, labels = map(np.concatenate, zip(*sessions, strict=True))
        features, centres = _centred(riemann, sessions)
        riemann.fit_centred(features, labels, centres)
    else:
        windows, labels = map(np.concatenate, zip(*align_sessions(sessions, settings), strict=True))
        features = decoder.fit(windows, labels).transform(windows)
    classes, counts = np.unique(labels, return_counts=True)
    means = np.stack([mean_covariance(windows[labels == k]) for k in classes], axis=1)
    banks = [fit_csp(band, classes, n_filters=_RPA_COMPONENTS, shrinkage=0.001) for band in means]
    subspace = np.stack([bank[: min(map(len, banks))] for bank in banks])
    return SourceDomain(
        features=np.asarray(features, dtype=float),
        labels=labels.astype(np.int64),
        reference=np.average(means, axis=1, weights=counts),
        subspace=subspace,
        covariances=covariances(subspace @ windows),
    )


def held_out(
    new_decoder: Callable[[], Decoder],
    sessions: list[Session],
    settings: AdaptationSettings,
    folds: int,
) -> Array:
    """Return (trials, classes): probabilities from a decoder fitted without the trial's fold.

    Folds are stretches of time, since neighbours are too alike. Alignment reads no label, and is
    done once.
    """
    labels = np.concatenate([labels for _, labels in sessions])
    decoder, predicted = new_decoder(), np.empty((len(labels), labels.max() + 1))
    if recentres := decoder.recentres and settings.aligns:
        riemann = cast("Riemann", decoder)
        inputs, centres = _centred(riemann, sessions)
    else:
        inputs = np.concatenate([windows for windows, _ in align_sessions(sessions, settings)])
    for fold, (fitting, held) in enumerate(StratifiedKFold(folds).split(labels, labels), 1):
        log.info("%d of %d: cross-validation", fold, folds)
        if recentres:
            riemann.fit_centred(inputs[fitting], labels[fitting], centres)
            predicted[held] = riemann.classify(inputs[held])
        else:
            decoder = new_decoder().fit(inputs[fitting], labels[fitting])
            predicted[held] = decoder.predict_proba(inputs[held])
    return predicted


def _centred(decoder: "Riemann", sessions: list[Session]) -> tuple[Array, list[Array]]:
    centred = [decoder.centred(windows) for windows, _ in sessions if len(windows)]
    return np.concatenate([features for features, _ in centred]), [centre for _, centre in centred]
