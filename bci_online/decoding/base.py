"""What every decoder is: features, then a fixed classifier, with room for transport between."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin

Array = NDArray[np.float64]
Labels = NDArray[np.int64]  # class indices from 0

# (trials, bands, channels, samples): referenced, causally filtered and decimated, in microvolts.
Windows = NDArray[np.float64]

# A fitted object as named numeric arrays: all that the model file stores of it.
Arrays = dict[str, NDArray[Any]]


class Decoder(ClassifierMixin, BaseEstimator, ABC):
    """A scikit-learn classifier of trial windows."""

    classes_: Labels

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

        The stream then filters the components instead of the channels, and calls
        `transform_components` instead of `transform`.
        """
        return None

    def transform_components(self, components: Windows) -> Array:
        """Return the features of windows that have already passed `spatial_filters`."""
        raise TypeError(f"{type(self).__name__} has no spatial filters.")

    def predict_proba(self, X: Windows) -> Array:
        return self.classify(self.transform(X))

    def predict(self, X: Windows) -> Labels:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
