"""A bag of features with multinomial naive Bayes, as published for imagined speech."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.codebook import fit_codebook, histograms
from bci_online.decoding.folds import balanced_accuracy, inner_folds
from bci_online.decoding.genetic import decode, encode, search_bag
from bci_online.decoding.lda import softmax
from bci_online.decoding.settings import BAG, SEARCH, BagSettings, DecoderSettings, SearchSettings
from drivers.errors import InputError


class BagOfFeatures(Decoder):
    """One codebook for all channels, and one histogram for each.

    With counts h, (channels x codewords,), class k scores `sum_j h_j log p_jk`, where p_jk is the
    smoothed share of count j among that class's training trials.

    `bag_` holds the parameters in use: `bag`, or what the search found from the training trials.
    """

    name = "bag-of-features"
    bands_hz = ((0.5, 50.0),)
    default_rate_hz = 128.0

    def __init__(
        self,
        bag: BagSettings = BAG,
        search: SearchSettings = SEARCH,
        *,
        seed: int = 0,
    ) -> None:
        self.bag = bag
        self.search = search
        self.seed = seed

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(section.bag, section.search, seed=section.seed)

    def check(self, window_samples: int) -> None:
        if window_samples < self.bag.segment_samples:
            raise InputError(
                f"The trial window has {window_samples} samples, fewer than one segment of "
                f"{self.bag.segment_samples}. Lengthen [trial] window, or lower "
                "[decoder.bag] segment_samples."
            )

    def fit(self, X: Windows, y: Labels) -> Self:
        from sklearn.naive_bayes import MultinomialNB

        self.check(X.shape[-1])
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.bag_ = self.bag
        if self.search.enabled:
            folds = inner_folds(labels, purpose="The genetic search ([decoder.search])")
            score = partial(_inner_accuracy, X, labels, folds, self.seed)
            self.bag_ = search_bag(
                score, self.bag, self.search, window_samples=X.shape[-1], seed=self.seed
            )
        self.codebook_ = fit_codebook(X, labels, self.bag_, seed=self.seed)
        bayes = MultinomialNB(fit_prior=False).fit(self.transform(X), labels)
        # Overlapping segments count each sample several times. Undoing that changes no decision,
        # and keeps the confidence from being 1 on nearly every trial.
        overlap = self.bag_.segment_samples / self.bag_.step_samples
        self.weights_ = np.ascontiguousarray(bayes.feature_log_prob_.T) / overlap
        return self

    def transform(self, X: Windows) -> Array:
        return histograms(X, self.codebook_, self.bag_)

    def classify(self, features: Array) -> Array:
        return softmax(features @ self.weights_)

    def to_arrays(self) -> Arrays:
        return {
            "classes": self.classes_,
            "bag": np.array(encode(self.bag_)),
            "codebook": self.codebook_,
            "weights": self.weights_,
        }

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_ = arrays["classes"]
        self.bag_ = decode(arrays["bag"])
        self.codebook_ = arrays["codebook"]
        self.weights_ = arrays["weights"]
        return self


def _inner_accuracy(
    windows: Windows, labels: Labels, folds: list[NDArray[np.bool_]], seed: int, bag: BagSettings
) -> float:
    """Return the balanced accuracy of `bag`, with the codebook refitted in every fold."""
    decisions = np.empty_like(labels)
    for held in folds:
        decoder = BagOfFeatures(bag, seed=seed).fit(windows[~held], labels[~held])
        decisions[held] = decoder.predict(windows[held])
    return balanced_accuracy(labels, decisions)
