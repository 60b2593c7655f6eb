"""CSP log-variance with shrinkage LDA, on one band or on a bank of them."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.csp import FILTER_BANK_HZ, fit_filter_bank, log_power
from bci_online.decoding.lda import Linear, fit_lda
from bci_online.decoding.settings import DecoderSettings


class CspLda(Decoder):
    """`n_filters` spatial filters per band, from class covariances shrunk by `shrinkage`."""

    name = "csp-lda"
    quick = True

    def __init__(self, *, n_filters: int = 6, shrinkage: float = 0.001) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(n_filters=section.filters, shrinkage=section.shrinkage)

    def fit(self, X: Windows, y: Labels) -> Self:
        self.classes_ = np.unique(y)
        self.filters_ = fit_filter_bank(X, y, n_filters=self.n_filters, shrinkage=self.shrinkage)
        self.lda_ = fit_lda(self.transform(X), y)
        return self

    def transform(self, X: Windows) -> Array:
        return self.transform_components(self.filters_ @ X)

    def spatial_filters(self) -> Array:
        return self.filters_

    def transform_components(self, components: Windows) -> Array:
        return log_power(components)

    def classify(self, features: Array) -> Array:
        return self.lda_.probabilities(features)

    def to_arrays(self) -> Arrays:
        return {"classes": self.classes_, "filters": self.filters_, **self.lda_._asdict()}

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_ = arrays["classes"]
        self.filters_ = arrays["filters"]
        self.lda_ = Linear(arrays["weights"], arrays["bias"])
        return self


class FbcspLda(CspLda):
    """CSP and LDA on a bank of six bands."""

    name = "fbcsp-lda"
    bands_hz = FILTER_BANK_HZ
