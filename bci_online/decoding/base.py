"""What every decoder is: features, then a fixed classifier, with room for transport between."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin

from drivers.parts.registry import Part

if TYPE_CHECKING:
    from bci_online.decoding.settings import DecoderSettings

Array = NDArray[np.float64]
Labels = NDArray[np.int64]  # class indices from 0

# (trials, bands, channels, samples): referenced, causally filtered and decimated, in microvolts.
Windows = NDArray[np.float64]

# A fitted object as named numeric arrays: all that the model file stores of it.
Arrays = dict[str, NDArray[Any]]


class Decoder(Part, ClassifierMixin, BaseEstimator, ABC):
    """A scikit-learn classifier of trial windows, chosen by `[decoder] kind`.

    Its first three traits are its defaults for the `[signal]` keys that a config leaves out.
    """

    kind = "decoder"
    bands_hz: ClassVar[tuple[tuple[float, float], ...]] = ((8.0, 30.0),)
    filter_order: ClassVar[int] = 4
    default_rate_hz: ClassVar[float | None] = None  # None: decimate as far as the bands allow
    standardise: ClassVar[bool] = False  # exponential moving standardisation after the filters
    folds: ClassVar[int] = 5  # refits in calibration's cross-validation
    quick: ClassVar[bool] = False  # every calibration trains it for short sliding windows too
    recentres: ClassVar[bool] = False  # it aligns sessions itself, with the methods of `Riemann`
    needs_module: ClassVar[str | None] = None  # what training imports from its `extra`

    classes_: Labels

    @classmethod
    def build(cls, section: "DecoderSettings", rate_hz: float) -> Self:
        """Return an unfitted decoder for windows at `rate_hz`.

        A decoder's own `Settings` become keyword arguments, unless it overrides this.
        """
        return cls(**dict(section.part_settings))

    @abstractmethod
    def fit(self, X: Windows, y: Labels) -> Self:
        """Learn the features and the classifier."""

    @abstractmethod
    def transform(self, X: Windows) -> Array:
        """Return features, (trials, features)."""

    @abstractmethod
    def classify(self, features: Array) -> Array:
        """Return the fixed classifier's probabilities, (trials, classes)."""

    @abstractmethod
    def to_arrays(self) -> Arrays:
        """Return everything that was fitted."""

    @abstractmethod
    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Become the fitted decoder that gave `arrays`."""

    def check(self, window_samples: int) -> None:
        """Raise the `InputError` that `fit` would for any data, before a participant has worked."""
        return

    def spatial_filters(self) -> Array | None:
        """Return (bands, components, channels) if the features begin with a fixed projection.

        Alignment is then folded into the projection, and reports draw its scalp patterns.
        """
        return None

    def class_weights(self) -> Array | None:
        """Return (features, classes) if the classifier's scores are linear in the features.

        The console then draws trials along the classifier's own direction.
        """
        return None

    def transform_components(self, components: Windows) -> Array:
        """Return the features of windows that have already passed `spatial_filters`."""
        raise TypeError(f"{type(self).__name__} has no spatial filters.")

    def embeddings(self, features: Array) -> list[Array]:
        """Return the features under one or more symmetric linear maps, each (trials, features).

        A map stretches the directions in which a person's weights are likely to differ from these.
        """
        return [features]

    def predict_proba(self, X: Windows) -> Array:
        return self.classify(self.transform(X))

    def predict(self, X: Windows) -> Labels:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
