"""Filter-bank covariances in the tangent space, with a linear classifier and a population prior."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bci_online.decoding import ridge
from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.folds import stretches
from bci_online.decoding.lda import softmax
from bci_online.decoding.settings import DecoderSettings
from bci_online.decoding.tangent import Recentring, TangentSpace, entries, sliced_covariances
from drivers import settings
from drivers.errors import InputError

_TWO_SLICES_S = 2.0
_MAX_FEATURES = 30_000
# How a person's weights are expected to differ from the prior's, as shares of variance.
_BETWEEN_SITES = 0.5  # beside the power of one site
_SYMMETRIC = (0.15, 1.0)  # beside what mirroring the head negates; the trials choose one
_SLICE_CORRELATION = 0.5


class Riemann(Decoder):
    """Scores are `features @ weights_ + bias_`; `decoding.tangent` defines the features.

    `prior` holds the arrays of a fitted `Riemann`, usually a population's, toward whose weights
    the penalty pulls. Its "sites" say which site of its layout each channel is. Without a prior,
    the channels are the layout and the penalty pulls toward zero.
    """

    name = "riemann"
    bands_hz = ((7.0, 10.0), (9.0, 13.0), (11.0, 15.0), (12.0, 18.0), (17.0, 24.0), (22.0, 30.0))
    filter_order = 2
    quick = recentres = True

    class Settings(settings.Settings):
        prior: str = Field(
            "starter",
            min_length=1,
            description='The population that calibration starts from: "starter", the file of a '
            'lab\'s starter, or "none".',
        )

    def __init__(self, *, rate_hz: float = 128.0, prior: Arrays | None = None) -> None:
        self.rate_hz = rate_hz
        self.prior = prior

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(rate_hz=rate_hz)

    def fit(self, X: Windows, y: Labels) -> Self:
        features, centre = self.centred(X)
        return self.fit_centred(features, y, [centre])

    def centred(self, X: Windows) -> tuple[Array, Array]:
        """Return one session's features at its own centre, and that centre. No label is read."""
        n_slices = 2 if X.shape[-1] >= round(_TWO_SLICES_S * self.rate_hz) else 1
        _, n_bands, n_channels, _ = X.shape
        if n_slices * n_bands * n_channels * (n_channels + 1) // 2 > _MAX_FEATURES:
            raise InputError(
                f"{n_channels} channels in {n_bands} bands give the riemann decoder over "
                f"{_MAX_FEATURES:,} features. List fewer in [signal] channels."
            )
        if self.prior:
            start = TangentSpace(self.prior["centre"], self.prior["sites"])
        else:
            identity = np.tile(np.eye(n_channels), (n_slices, n_bands, 1, 1))
            start = TangentSpace(identity, np.arange(n_channels))
        matrices = sliced_covariances(X, n_slices)
        space = start.at_mean_of(matrices)
        return space.features(matrices), space.centre

    def fit_centred(
        self,
        features: Array,
        y: Labels,
        centres: Sequence[Array],
        *,
        people: Labels | None = None,
        mirror: Labels | None = None,
    ) -> Self:
        """Fit on what `centred` gave for some sessions, or for `people` who are left out in turn.

        `mirror` gives each site's twin on the other side, if mirroring the head swaps the two
        classes. Only what it negates is then weighed, which is to train on the mirror images too.
        """
        self.classes_, labels = np.unique(y, return_inverse=True)
        self._start(centres, features.shape[1], mirror)
        shares = self._shares() if mirror is None else (0.0,)
        start = features @ self.weights_
        # The prior's own scores are among the columns, since a person may show more of the same.
        columns = [
            np.hstack([self._shape(features, share), start * self._gain]) for share in shares
        ]
        fitted = ridge.regress(
            columns, start, labels, stretches(labels) if people is None else people
        )
        own, more = np.split(fitted.weights, [features.shape[1]])
        self.weights_ += (
            self._shape(own.T, shares[fitted.design]).T + self._gain * self.weights_ @ more
        )
        self.bias_, self.held_out_ = fitted.bias, fitted.held_out
        self.sharpness_ = np.array(ridge.sharpness(fitted.held_out, labels))
        return self

    def _start(self, centres: Sequence[Array], n_features: int, mirror: Labels | None) -> None:
        every = np.arange(centres[0].shape[-1])
        prior = self.prior or {
            "sites": every,
            "mirror": every[:0] if mirror is None else mirror,
            "weights": np.zeros((n_features, len(self.classes_))),
        }
        centre = TangentSpace(centres[0], every).at_mean_of(np.array(centres)).centre
        self.weights_ = prior["weights"].astype(float)
        self._place(centre, prior["sites"], prior["mirror"])

    def _place(self, centre: Array, sites: Labels, mirror: Labels) -> None:
        self.space_, self.mirror_ = TangentSpace(centre, sites), mirror
        rows, columns = entries(centre.shape[-1])
        self._scales = np.where(rows == columns, 1, np.sqrt(_BETWEEN_SITES))
        self._gain = np.sqrt(len(self.weights_))  # a score then counts as much as all the features
        index = np.zeros(centre.shape[-2:], int)
        index[rows, columns] = index[columns, rows] = np.arange(len(rows))
        self._twins = index[mirror[rows], mirror[columns]] if len(mirror) else np.arange(len(rows))

    def _shares(self) -> Sequence[float]:
        return _SYMMETRIC if len(self.mirror_) else (1.0,)

    def _shape(self, features: Array, symmetric: float) -> Array:
        """Multiply (trials, features) by the symmetric square root of the weights' covariance."""
        x = features.reshape(len(features), *self.space_.centre.shape[:2], -1) * self._scales
        x = x + (np.sqrt(symmetric) - 1) / 2 * (x + x[..., self._twins])
        common = np.sqrt((1 + _SLICE_CORRELATION) / (1 - _SLICE_CORRELATION))
        return (x + (common - 1) * x.mean(axis=1, keepdims=True)).reshape(len(x), -1)

    def embeddings(self, features: Array) -> list[Array]:
        return [self._shape(features, share) for share in self._shares()]

    def recentring(self, memory: int) -> Recentring:
        """Return what follows one session's centre, over its last `memory` windows."""
        return Recentring(self.space_, memory)

    def transform(self, X: Windows) -> Array:
        return self.space_.features(sliced_covariances(X, len(self.space_.centre)))

    def classify(self, features: Array) -> Array:
        return softmax(self.sharpness_ * (features @ self.weights_ + self.bias_))

    def class_weights(self) -> Array:
        return self.weights_

    def to_arrays(self) -> Arrays:
        return {
            "classes": self.classes_,
            "centre": self.space_.centre,
            "sites": self.space_.sites,
            "mirror": self.mirror_,
            "weights": self.weights_,
            "bias": self.bias_,
            "sharpness": self.sharpness_,
        }

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_, self.sharpness_ = arrays["classes"], arrays["sharpness"]
        self.weights_, self.bias_ = arrays["weights"].astype(float), arrays["bias"]
        self._place(arrays["centre"], arrays["sites"], arrays["mirror"])
        return self
