"""Filter-bank CSP with an extreme learning machine, as used for inner speech by Nieto et al."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.csp import FILTER_BANK_HZ, fit_filter_bank, log_power, mean_power
from bci_online.decoding.elm import Elm, Hidden, fit_elm
from bci_online.decoding.settings import ELM, DecoderSettings, ElmSettings


class FbcspElm(Decoder):
    """The power of `n_filters` CSP components per band, scaled to [0, 1] on the training trials."""

    name = "fbcsp-elm"
    bands_hz = FILTER_BANK_HZ

    def __init__(
        self,
        elm: ElmSettings = ELM,
        *,
        n_filters: int = 6,
        shrinkage: float = 0.001,
        seed: int = 0,
    ) -> None:
        self.elm = elm
        self.n_filters = n_filters
        self.shrinkage = shrinkage
        self.seed = seed

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(
            section.elm, n_filters=section.filters, shrinkage=section.shrinkage, seed=section.seed
        )

    def fit(self, X: Windows, y: Labels) -> Self:
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.filters_ = fit_filter_bank(X, y, n_filters=self.n_filters, shrinkage=self.shrinkage)
        power = self._power(self.filters_ @ X)
        self.low_ = power.min(axis=0)
        span = np.ptp(power, axis=0)
        self.span_ = np.where(span > 0, span, 1.0)
        self.elm_ = fit_elm((power - self.low_) / self.span_, labels, self.elm, seed=self.seed)
        return self

    def _power(self, components: Windows) -> Array:
        return log_power(components) if self.elm.power == "log" else mean_power(components)

    def transform(self, X: Windows) -> Array:
        return self.transform_components(self.filters_ @ X)

    def spatial_filters(self) -> Array:
        return self.filters_

    def transform_components(self, components: Windows) -> Array:
        return (self._power(components) - self.low_) / self.span_

    def classify(self, features: Array) -> Array:
        return self.elm_.probabilities(features)

    def to_arrays(self) -> Arrays:
        return {
            "classes": self.classes_,
            "filters": self.filters_,
            "low": self.low_,
            "span": self.span_,
            **self.elm_.hidden._asdict(),
            "centre": self.elm_.centre,
            "output": self.elm_.output,
        }

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_ = arrays["classes"]
        self.filters_ = arrays["filters"]
        self.low_, self.span_ = arrays["low"], arrays["span"]
        hidden = Hidden(arrays["weights"], arrays["bias"])
        self.elm_ = Elm(hidden, arrays["centre"], arrays["output"])
        return self
