"""Wavelet energies with a random forest, for one person or from other people's trials."""

from collections.abc import Mapping
from dataclasses import fields
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.forest import Forest, fit_forest
from bci_online.decoding.lda import softmax
from bci_online.decoding.settings import FOREST, DecoderSettings, ForestSettings
from bci_online.decoding.som import select_trials
from bci_online.decoding.wavelets import log_energies


class DwtForest(Decoder):
    """Five log energies per channel.

    With `selection = "som"`, each pair of classes has a forest of its own, grown on the trials
    that a self-organising map selects, and the forests vote.
    """

    name = "dwt-forest"
    bands_hz = ((0.5, 50.0),)
    default_rate_hz = 128.0

    def __init__(self, forest: ForestSettings = FOREST, *, seed: int = 0) -> None:
        self.forest = forest
        self.seed = seed

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(section.forest, seed=section.seed)

    def fit(self, X: Windows, y: Labels) -> Self:
        self.classes_, labels = np.unique(y, return_inverse=True)
        features = self.transform(X)
        if self.forest.selection == "none":
            self.forests_ = [self._grow(features, labels)]
            return self
        self.forests_ = []
        for pair in self._pairs():
            within = np.isin(labels, pair)
            pool, second = features[within], (labels[within] == pair[1]).astype(np.int64)
            kept = select_trials(pool, second, side=self.forest.map_side, seed=self.seed)
            self.forests_.append(self._grow(pool[kept], second[kept]))
        return self

    def _grow(self, features: Array, labels: Labels) -> Forest:
        return fit_forest(features, labels, n_trees=self.forest.trees, seed=self.seed)

    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.classes_)), 2))

    def transform(self, X: Windows) -> Array:
        return log_energies(X).reshape(len(X), -1)

    def classify(self, features: Array) -> Array:
        if self.forest.selection == "none":
            return self.forests_[0].probabilities(features)
        # A class's votes are multiplied, not counted: there are no ties, and a class that wins
        # all its pairs outright gets a confidence near 1 however many classes there are.
        votes = np.zeros((len(features), len(self.classes_)))
        for pair, forest in zip(self._pairs(), self.forests_, strict=True):
            votes[:, pair] += np.log(np.maximum(forest.probabilities(features), 1e-3))
        return softmax(votes)

    def to_arrays(self) -> Arrays:
        return {"classes": self.classes_} | {
            f"forest{index}_{name}": array
            for index, forest in enumerate(self.forests_)
            for name, array in vars(forest).items()
        }

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_ = arrays["classes"]
        n_classes = len(self.classes_)
        n_forests = 1 if self.forest.selection == "none" else n_classes * (n_classes - 1) // 2
        self.forests_ = [
            Forest(*(arrays[f"forest{index}_{field.name}"] for field in fields(Forest)))
            for index in range(n_forests)
        ]
        return self
