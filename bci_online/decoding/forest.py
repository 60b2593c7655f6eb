"""A random forest, grown by scikit-learn and kept as arrays of nodes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.base import Array, Labels
from drivers.errors import InputError

_MAX_DEPTH = 64


@dataclass(frozen=True)
class Forest:
    """The nodes of every tree, end to end. A leaf is its own child on both sides."""

    roots: NDArray[np.int64]  # (trees,)
    children: NDArray[np.int64]  # (nodes, 2): at or below the threshold, and above it
    feature: NDArray[np.int64]  # (nodes,)
    threshold: Array  # (nodes,)
    shares: Array  # (nodes, classes)

    def __post_init__(self) -> None:
        n_nodes = self.threshold.size
        indices = (self.roots, self.children, self.feature)
        if not (
            self.roots.ndim == 1
            and self.children.shape == (n_nodes, 2)
            and self.feature.shape == self.threshold.shape == self.shares.shape[:-1] == (n_nodes,)
            and all(part.dtype.kind == "i" and part.size and part.min() >= 0 for part in indices)
            and max(self.roots.max(), self.children.max()) < n_nodes
            and (self.children >= np.arange(n_nodes)[:, None]).all()
        ):
            raise InputError("The model's forest is damaged. Restore the file or calibrate again.")

    def probabilities(self, features: Array) -> Array:
        """Walk every trial down every tree at once."""
        values = features.astype(np.float32)  # as scikit-learn compared them when it split
        trials = np.arange(len(values))[:, None]
        nodes = np.tile(self.roots, (len(values), 1))
        for _ in range(_MAX_DEPTH):
            above = values[trials, self.feature[nodes]] > self.threshold[nodes]
            nodes, previous = self.children[nodes, above.astype(np.intp)], nodes
            if np.array_equal(nodes, previous):
                break
        return self.shares[nodes].mean(axis=1)


def fit_forest(features: Array, labels: Labels, *, n_trees: int, seed: int) -> Forest:
    """Grow a forest in which every class weighs the same."""
    from sklearn.ensemble import RandomForestClassifier

    grown = RandomForestClassifier(
        n_trees, max_depth=_MAX_DEPTH, class_weight="balanced", random_state=seed
    ).fit(features, labels)
    trees = [estimator.tree_ for estimator in grown.estimators_]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        sides = np.stack([tree.children_left, tree.children_right], axis=1)
        children.append(root + np.where(sides < 0, np.arange(tree.node_count)[:, None], sides))
    return Forest(
        roots,
        np.concatenate(children),
        np.concatenate([tree.feature for tree in trees]).clip(min=0),
        np.concatenate([tree.threshold for tree in trees]),
        np.concatenate([tree.value[:, 0] for tree in trees]),
    )
