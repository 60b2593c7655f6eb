"""Extreme learning machines (Huang et al. 2006), and Nieto et al.'s two ways to prune them.

Labels are class indices from 0, with every class present.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Labels
from bci_online.decoding.folds import balanced_accuracy, inner_folds
from bci_online.decoding.settings import ElmSettings

Nodes = NDArray[np.intp]  # indices into a hidden layer

_MIN_RIDGE = 1e-8  # less would not keep the normal equations solvable


class Hidden(NamedTuple):
    """A random hidden layer, which is never trained."""

    weights: Array  # (features, nodes)
    bias: Array  # (nodes,)

    def activations(self, features: Array) -> Array:
        """Return the bipolar sigmoid `(1 - exp(-x)) / (1 + exp(-x))`, (trials, nodes)."""
        return np.tanh((features @ self.weights + self.bias) / 2)

    def keep(self, nodes: Nodes) -> "Hidden":
        return Hidden(np.ascontiguousarray(self.weights[:, nodes]), self.bias[nodes])


class Elm(NamedTuple):
    """A fitted machine.

    Output weights act on activations less their training mean, so that dropping a node takes
    away its evidence without tilting every decision toward one class.
    """

    hidden: Hidden
    centre: Array  # (nodes,)
    output: Array  # (nodes, classes)

    def scores(self, features: Array) -> Array:
        """Return least-squares estimates of the class probabilities, which may leave [0, 1]."""
        evidence = (self.hidden.activations(features) - self.centre) @ self.output
        return evidence + 1 / self.output.shape[1]

    def probabilities(self, features: Array) -> Array:
        scores = np.maximum(self.scores(features), 1e-6)
        return scores / scores.sum(axis=1, keepdims=True)

    def by_relevance(self) -> Nodes:
        """Return the nodes, largest output weight first."""
        return np.argsort(-np.linalg.norm(self.output, axis=1), kind="stable")

    def keep(self, nodes: Nodes) -> "Elm":
        return Elm(self.hidden.keep(nodes), self.centre[nodes], self.output[nodes])


def draw_hidden(n_features: int, n_nodes: int, rng: np.random.Generator) -> Hidden:
    return Hidden(rng.uniform(-1, 1, (n_features, n_nodes)), rng.uniform(-1, 1, n_nodes))


def solve(hidden: Hidden, features: Array, labels: Labels, *, ridge: float) -> Elm:
    """Fit the output weights to one-hot targets, with every class weighing the same.

    With H the centred activations `sigmoid(X W + b)`, (trials, nodes), and T the targets, (trials,
    classes), the output weights are `(H'H + ridge I)^-1 H'T`, or `pinv(H) T` with no ridge.
    """
    counts = np.bincount(labels)
    weight = (counts.mean() / counts)[labels]
    activations = hidden.activations(features)
    centre = np.average(activations, axis=0, weights=weight)
    root = np.sqrt(weight)[:, None]
    design = root * (activations - centre)
    targets = root * (np.eye(len(counts))[labels] - 1 / len(counts))
    n_trials, n_nodes = design.shape
    if ridge < _MIN_RIDGE:
        output = np.linalg.lstsq(design, targets, rcond=1e-10)[0]
    elif n_nodes > n_trials:  # the same solution, from the smaller system
        output = design.T @ np.linalg.solve(design @ design.T + ridge * np.eye(n_trials), targets)
    else:
        output = np.linalg.solve(design.T @ design + ridge * np.eye(n_nodes), design.T @ targets)
    return Elm(hidden, centre, output)


def by_kurtosis(activations: Array, labels: Labels) -> Nodes:
    """Return the nodes, highest sum of within-class kurtosis first; constant nodes come last."""
    merit = np.zeros(activations.shape[1])
    for label in np.unique(labels):
        within = activations[labels == label]
        squares = (within - within.mean(axis=0)) ** 2
        merit += (squares**2).mean(axis=0) / np.maximum(squares.mean(axis=0), 1e-20) ** 2
    return np.argsort(-merit, kind="stable")


def pruning_sizes(n_nodes: int, step: int) -> Nodes:
    """Return the sizes that pruning passes through, largest first."""
    return np.arange(n_nodes, 0, -step)


def pruning_curve(elm: Elm, features: Array, labels: Labels, sizes: Nodes) -> Array:
    """Return the balanced accuracy of the most relevant nodes at each size, without refitting."""
    order = elm.by_relevance()
    centred = elm.hidden.activations(features) - elm.centre
    evidence = np.zeros((len(labels), elm.output.shape[1]))
    curve = []
    for added in np.split(order, sizes[::-1])[:-1]:
        evidence += centred[:, added] @ elm.output[added]
        curve.append(balanced_accuracy(labels, evidence.argmax(axis=1)))
    return np.array(curve[::-1])


def size_before_fall(sizes: Nodes, curve: Array, *, tolerance: float) -> int:
    """Return the last size before accuracy first falls more than `tolerance` below its best."""
    fallen = np.flatnonzero(np.maximum.accumulate(curve) - curve > tolerance)
    return int(sizes[fallen[0] - 1] if len(fallen) else sizes[-1])


def fit_elm(features: Array, labels: Labels, settings: ElmSettings, *, seed: int) -> Elm:
    """Draw, fit and prune a machine. Relevance pruning takes its size from inner folds."""
    hidden = draw_hidden(features.shape[1], settings.nodes, np.random.default_rng(seed))
    if settings.pruning in ("kurtosis", "both"):
        n_kept = max(1, round(settings.kurtosis_keep * settings.nodes))
        hidden = hidden.keep(by_kurtosis(hidden.activations(features), labels)[:n_kept])
    elm = solve(hidden, features, labels, ridge=settings.ridge)
    if settings.pruning in ("none", "kurtosis"):
        return elm

    sizes = pruning_sizes(len(hidden.bias), settings.relevance_step)
    curves = []
    for held in inner_folds(labels, purpose="Relevance pruning ([decoder.elm] pruning)"):
        inner = solve(hidden, features[~held], labels[~held], ridge=settings.ridge)
        curves.append(pruning_curve(inner, features[held], labels[held], sizes))
    size = size_before_fall(sizes, np.mean(curves, axis=0), tolerance=settings.relevance_tolerance)
    pruned = elm.keep(elm.by_relevance()[:size])
    # One last solve wins back about 0.01 of accuracy. Without a ridge it could land in the dip.
    if settings.ridge < _MIN_RIDGE:
        return pruned
    return solve(pruned.hidden, features, labels, ridge=settings.ridge)
