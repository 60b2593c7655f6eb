"""Shrinkage LDA, fitted by scikit-learn and applied as one matrix product."""

from typing import NamedTuple

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_online.decoding.base import Array, Labels


def softmax(scores: Array) -> Array:
    """Return row-wise probabilities."""
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


class Linear(NamedTuple):
    """A fixed linear classifier."""

    weights: Array  # (features, classes)
    bias: Array  # (classes,)

    def probabilities(self, features: Array) -> Array:
        return softmax(features @ self.weights + self.bias)


def fit_lda(features: Array, labels: Labels) -> Linear:
    """Fit with Ledoit-Wolf shrinkage, and equal priors so that class counts tilt no decision.

    For features (trials, features), class k scores `x' S^-1 m_k - m_k' S^-1 m_k / 2`, where m_k is
    its mean and S the shrunk within-class covariance (Ledoit and Wolf 2004).
    """
    n_classes = len(np.unique(labels))
    lda = LinearDiscriminantAnalysis(
        solver="lsqr", shrinkage="auto", priors=np.full(n_classes, 1 / n_classes)
    ).fit(features, labels)
    if n_classes == 2:  # scikit-learn keeps only the difference of the two scores
        sides = np.array([-0.5, 0.5])
        return Linear(lda.coef_.T * sides, lda.intercept_ * sides)
    return Linear(lda.coef_.T, lda.intercept_)
