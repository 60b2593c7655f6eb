"""A scikit-learn or pyRiemann pipeline as a decoder."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.pipeline import Pipeline

from bci_online.decoding import estimator_state
from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.lda import softmax
from bci_online.decoding.settings import DecoderSettings
from drivers.errors import InputError


class PipelineDecoder(Decoder):
    """Give a `name` and a `pipeline`. Its last step is the fixed classifier.

    The steps before that take (trials, bands x channels, samples) and give the features, which
    transport moves. Features that are positive definite matrices, as for pyRiemann's MDM, are
    moved as their logarithms. `settings` holds the part's own `Settings`, and `rate_hz` is the
    windows' rate. The model file stores the fitted steps as arrays.
    """

    def __init__(self, settings: Any = None, *, rate_hz: float = 128.0) -> None:
        self.settings = self.Settings() if settings is None else settings
        self.rate_hz = rate_hz

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(section.part_settings, rate_hz=rate_hz)

    @abstractmethod
    def pipeline(self) -> Pipeline:
        """Return a new, unfitted pipeline."""

    def check(self, window_samples: int) -> None:
        if not isinstance(pipeline := self.pipeline(), Pipeline) or len(pipeline) < 2:
            raise InputError(
                f"pipeline() of the decoder {self.name!r} must return a scikit-learn Pipeline of "
                "one or more steps that give features, and then a classifier."
            )

    def fit(self, X: Windows, y: Labels) -> Self:
        self.check(X.shape[-1])
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.pipeline_ = self.pipeline().fit(_signals(X), labels)
        features = self._raw_features(X)
        self.shape_, self.logarithms_ = features.shape[1:], _are_covariances(features)
        expected = self.predict_proba(X[:8])
        try:
            stored = self.load_arrays(self.to_arrays()).predict_proba(X[:8])
            np.testing.assert_allclose(stored, expected, atol=1e-9)
        except Exception as error:
            raise InputError(
                f"The pipeline of the decoder {self.name!r} cannot be stored as arrays "
                f"({type(error).__name__}: {str(error).strip():.120}). Use other steps, or write "
                "to_arrays and load_arrays for it."
            ) from error
        return self

    def transform(self, X: Windows) -> Array:
        # A dead or broken window may have no covariance. It gets no features, and no exception.
        usable = np.isfinite(X).all(axis=(1, 2, 3)) & X.any(axis=(1, 2, 3))
        features = np.full((len(X), *self.shape_), np.nan)
        if usable.any():
            raw = self._raw_features(X[usable])
            features[usable] = _of_eigenvalues(_floored_log, raw) if self.logarithms_ else raw
        return features.reshape(len(X), -1)

    def classify(self, features: Array) -> Array:
        classifier, inputs = self.pipeline_[-1], np.nan_to_num(features).reshape(-1, *self.shape_)
        inputs = _of_eigenvalues(np.exp, inputs) if self.logarithms_ else inputs
        if hasattr(classifier, "predict_proba"):
            return np.asarray(classifier.predict_proba(inputs), float)
        scores = classifier.decision_function(inputs)
        return softmax(np.outer(scores, [-0.5, 0.5]) if scores.ndim == 1 else scores)

    def to_arrays(self) -> Arrays:
        return estimator_state.to_arrays(self.pipeline_) | {
            "classes": self.classes_,
            "shape": np.array(self.shape_, int),
            "logarithms": np.array(self.logarithms_),
        }

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_, self.shape_ = arrays["classes"], tuple(arrays["shape"].tolist())
        self.logarithms_ = bool(arrays["logarithms"])
        self.pipeline_ = estimator_state.from_arrays(arrays, self.pipeline())
        return self

    def _raw_features(self, X: Windows) -> Array:
        features = _signals(X)
        for _, step in self.pipeline_.steps[:-1]:
            features = features if step in (None, "passthrough") else step.transform(features)
        return np.asarray(features, float)


def _signals(windows: Windows) -> Array:
    return windows.reshape(len(windows), -1, windows.shape[-1])


def _are_covariances(features: Array) -> bool:
    is_square = features.ndim > 2 and features.shape[-1] == features.shape[-2]
    return bool(
        is_square and np.allclose(features, features.mT) and np.linalg.eigvalsh(features).min() > 0
    )


def _floored_log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-10 * values[..., -1:] + 1e-30))


def _of_eigenvalues(function: Any, matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT
