"""Backward optimal transport of a session's features (BOTDA; Peterson et al. 2022)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.masses import all_anchors
from bci_online.adaptation.selection import cost_unit, select
from bci_online.adaptation.settings import AdaptationSettings, TransportSettings
from bci_online.decoding.base import Array, Decoder

MIN_TRIALS = 2  # a single trial would map to the calibration's mean, whatever it held


class Moved(NamedTuple):
    """A trial's transported features, and the mean cost of the move: its algorithmic support."""

    features: Array
    support: float = np.nan


class Transport:
    """The newest trials of a session, and their plan onto the calibration trials.

    `add` and `fit` do the slow work between trials. `move` and `move_given_cue` change nothing.
    With `grouped` the plan is BOTDA-GL's, and without it BOTDA-S's.
    """

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        terms: TransportSettings,
        settings: AdaptationSettings,
        *,
        grouped: bool,
    ) -> None:
        self._decoder, self._source, self._terms = decoder, source, terms
        self._max_trials = settings.max_trials
        self._blockwise = settings.update == "block"
        self._grouped = grouped
        self._selected = not terms.selection
        self.anchors = all_anchors(decoder, source.features, source.labels, terms)
        self.entropy, self.group_lasso = terms.entropy, terms.group_lasso
        self._pending: list[tuple[Array, int]] = []
        self.features = np.empty((0, source.features.shape[1]))
        self.cues = np.empty(0, dtype=np.int64)
        self._cost = np.empty((0, len(self.anchors.masses)))
        self._solution: sinkhorn.Solution | None = None

    @property
    def plan(self) -> Array | None:
        """The plan of the last fit, (trials, anchors)."""
        return self._solution.plan if self._solution else None

    def add(self, features: Array, cue: int) -> None:
        """Note a finished trial; it counts from the next `fit`."""
        self._pending.append((features, cue))

    def fit(self) -> None:
        """Bring the plan up to date with the trials added."""
        if not self._pending or len(self.cues) + len(self._pending) < MIN_TRIALS:
            return
        features, cues = map(np.array, zip(*self._pending, strict=True))
        self._pending.clear()
        if not self._selected:
            self.anchors, self.entropy, self.group_lasso = select(
                self._decoder, self._source, self._terms, features, cues, grouped=self._grouped
            )
            self._cost = np.empty((0, len(self.anchors.masses)))
            self._selected = True
        cost = self._cost_of(features)
        newest = slice(-self._max_trials, None)
        start = self._extended(cost, cues)[newest] if self._grouped and self._solution else None
        self.features = np.concatenate([self.features, features])[newest]
        self.cues = np.concatenate([self.cues, cues])[newest]
        self._cost = np.concatenate([self._cost, cost])[newest]
        unit = cost_unit(self._cost)
        self.reg, self.eta = self.entropy * unit, self.group_lasso * unit
        rows, columns = _even(len(self.cues)), self.anchors.masses
        if self._grouped:
            self._solution = group_lasso.solve(
                self._cost, self.cues, rows, columns, self.reg, self.eta, start
            )
        else:
            potential = self._solution.potential if self._solution else None
            self._solution = sinkhorn.solve(self._cost, rows, columns, self.reg, potential)

    def move(self, features: Array) -> Moved:
        """Transport a trial whose cue is unknown."""
        if self._solution is None:
            return Moved(features)
        plan, potential = self._solution
        if self._blockwise:
            nearest = cdist(features[None], self.features, "sqeuclidean").argmin()
            arrival, support = self._arrive(plan[nearest], self._cost[nearest])
            return Moved(features + arrival - self.features[nearest], support)
        cost = self._cost_of(features[None])
        if self._grouped:
            return self._arrive(sinkhorn.kernel(cost[0], self.reg, potential), cost[0])
        costs = np.concatenate([self._cost, cost])
        rows = _even(len(costs))
        plan, _ = sinkhorn.solve(costs, rows, self.anchors.masses, self.reg, potential)
        return self._arrive(plan[-1], cost[0])

    def move_given_cue(self, features: Array, cue: int) -> Moved:
        """Transport a trial with its own class. The result is no measure of decoding."""
        if self._solution is None:
            return Moved(features)
        cost, cues = self._cost_of(features[None]), np.append(self.cues, cue)
        plan, _ = group_lasso.solve(
            np.concatenate([self._cost, cost]),
            cues,
            _even(len(cues)),
            self.anchors.masses,
            self.reg,
            self.eta,
            self._extended(cost, cues[-1:]),
        )
        return self._arrive(plan[-1], cost[0])

    def _cost_of(self, features: Array) -> Array:
        return cdist(features, self.anchors.features, "sqeuclidean")

    def _arrive(self, row: Array, cost: Array) -> Moved:
        shares = row / row.sum()
        return Moved(shares @ self.anchors.features, float(shares @ cost))

    def _extended(self, cost: Array, cues: Array) -> Array:
        """Return the plan with a guess for each new row: the row of its most similar classmate."""
        assert self._solution
        distance = cdist(cost, self._cost, "sqeuclidean")
        distance += (cues[:, None] != self.cues) * distance.max()
        return np.concatenate([self._solution.plan, self._solution.plan[distance.argmin(axis=1)]])


def _even(count: int) -> Array:
    return np.full(count, 1 / count)
