"""Ridge regression on class indicators, with its penalty chosen by cross-validation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bci_online.decoding.base import Array, Labels

# A prior's variance for a trial's score, in units of the noise: from "the prior mean is right"
# to "it tells nothing".
_VARIANCES = np.geomspace(0.025, 25, 11)
_SHARPNESS = (0.5, 20.0)


class Regression(NamedTuple):
    """The best of several regressions."""

    design: int  # which of the designs
    weights: Array  # (that design's columns, classes)
    bias: Array  # (classes,)
    held_out: Array  # (trials, classes): each trial's scores when its fold was left out


def indicators(labels: Labels, n_classes: int) -> Array:
    """Return (trials, classes): 1 for a trial's class and 0 for the others, less their mean."""
    return np.eye(n_classes)[labels] - 1 / n_classes


def regress(designs: Sequence[Array], start: Array, labels: Labels, folds: Labels) -> Regression:
    """Learn what the scores `start`, (trials, classes), leave of the class indicators.

    With a design X, (trials, columns), and R that remainder, W minimises
    `sum_i m_i |R_i - X_i W - b|^2 + |W|^2 mean|X_i|^2 / variance`, where the masses m give each
    class the same total. The design and the variance with the least such error on held-out
    `folds` are taken.
    """
    residuals = indicators(labels, start.shape[1]) - start
    masses = (len(labels) / start.shape[1] / np.bincount(labels))[labels]
    predictions = np.zeros((len(designs), len(_VARIANCES), *residuals.shape))
    for index, design in enumerate(designs):
        for held in (folds == fold for fold in np.unique(folds)):
            weights, bias = _path(design[~held], residuals[~held], masses[~held])
            predictions[index][:, held] = design[held] @ weights + bias[:, None]
    errors = np.square(predictions - residuals).sum(axis=-1) @ masses
    index, variance = divmod(int(errors.argmin()), len(_VARIANCES))
    weights, bias = _path(designs[index], residuals, masses)
    held_out = start + predictions[index, variance]
    return Regression(index, weights[variance], bias[variance], held_out)


def sharpness(scores: Array, labels: Labels) -> float:
    """Return the factor k for which `softmax(k scores)` best predicts the labels (Platt 1999)."""
    masses = (1 / np.bincount(labels))[labels]

    def loss(factor: float) -> float:
        return -masses @ log_softmax(factor * scores, axis=1)[np.arange(len(labels)), labels]

    return float(minimize_scalar(loss, bounds=_SHARPNESS).x)


def _path(design: Array, targets: Array, masses: Array) -> tuple[Array, Array]:
    """Return weights (variances, columns, classes) and biases, from one eigendecomposition."""
    centre, mean = (np.average(each, axis=0, weights=masses) for each in (design, targets))
    roots = np.sqrt(masses)[:, None]
    x, y = roots * (design - centre), roots * (targets - mean)
    penalties = (np.vdot(x, x) / len(x) + 1e-12) / _VARIANCES[:, None, None]
    if len(x) < x.shape[1]:
        values, axes = np.linalg.eigh(x @ x.T)
        weights = x.T @ (axes @ (axes.T @ y / (values[:, None] + penalties)))
    else:
        values, axes = np.linalg.eigh(x.T @ x)
        weights = axes @ (axes.T @ (x.T @ y) / (values[:, None] + penalties))
    return weights, mean - centre @ weights
