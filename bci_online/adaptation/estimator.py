"""Backward transport as a scikit-learn transformer, for features from anywhere."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.costs import cost_unit, euclidean
from bci_online.adaptation.masses import MIN_TRIALS, even_masses
from bci_online.decoding.base import Array
from drivers.errors import InputError


class BackwardTransport(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Move a new session's features among the calibration's (BOTDA; Peterson et al. 2022).

        transport = BackwardTransport().fit(calibration_features, labels)
        answers = classifier.predict(transport.transform(new_features))

    With S the calibration's features, (m, features), V the new ones, (n, features), and C their
    squared distances over the median, the plan G, (n, m), minimises

        <G, C> + entropy * sum(G log G) + group_lasso * sum_jk ||G[rows of cue k, j]||

    where each row sums to 1 / n and the columns give each class the same total. Row i moves to
    `n G[i] @ S`. The rows of one call are transported together, and should hold the classes in
    about equal parts. For an answer that uses no later trial, pass the trials so far and take the
    last row. A single row says nothing of drift, and is returned as it is.
    """

    def __init__(self, *, entropy: float = 0.1, group_lasso: float = 1.0) -> None:
        self.entropy = entropy
        self.group_lasso = group_lasso

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Keep the calibration's features. Without labels, its trials weigh the same."""
        if not (0 < self.entropy < np.inf and 0 <= self.group_lasso < np.inf):
            raise InputError(
                f"Give an entropy above 0 and a group_lasso of at least 0, not {self.entropy} and "
                f"{self.group_lasso}."
            )
        if y is None:
            self.features_ = validate_data(self, X, dtype=float, copy=True)
            y = np.zeros(len(self.features_))
        else:
            self.features_, y = validate_data(self, X, y, dtype=float, copy=True)
        _, labels, counts = np.unique(np.asarray(y), return_inverse=True, return_counts=True)
        self.masses_ = 1 / len(counts) / counts[labels]
        return self

    def fit_transform(self, X: ArrayLike, y: ArrayLike | None = None) -> Array:
        """Return the calibration's features unmoved, so that a pipeline trains on them."""
        return self.fit(X, y).features_.copy()

    def transform(self, X: ArrayLike) -> Array:
        """Return the moved features, (n, features), by BOTDA-S. No cue is read."""
        return self._move(X, None)

    def transform_given_cues(self, X: ArrayLike, cues: ArrayLike) -> Array:
        """Move by BOTDA-GL, which is given each row's cue. Its hit rate is no accuracy."""
        return self._move(X, cues)

    def _move(self, X: ArrayLike, cues: ArrayLike | None) -> Array:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=float, copy=True, reset=False)
        if cues is not None and np.shape(cues) != (len(features),):
            raise InputError(f"Give one cue for each of the {len(features)} rows.")
        if len(features) < MIN_TRIALS:
            return features
        cost, rows = euclidean(features, self.features_), even_masses(len(features))
        problem = rows, self.masses_, self.entropy
        if cues is None:
            plan, _ = sinkhorn.solve(cost / cost_unit(cost), *problem)
        else:
            groups = np.unique(np.asarray(cues), return_inverse=True)[1]
            plan, _ = group_lasso.solve(cost / cost_unit(cost), groups, *problem, self.group_lasso)
        return plan @ self.features_ / plan.sum(axis=1, keepdims=True)
