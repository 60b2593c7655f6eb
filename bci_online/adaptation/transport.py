"""Backward optimal transport of a session's features (BOTDA; Peterson et al. 2022)."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import DiscriminantCost, cost_unit, euclidean
from bci_online.adaptation.masses import all_anchors
from bci_online.adaptation.selection import Choice, select
from bci_online.adaptation.settings import AdaptationSettings, TransportSettings
from bci_online.decoding.base import Array, Decoder, Labels

MIN_TRIALS = 2  # a single trial would map to the calibration's mean, whatever it held


class Moved(NamedTuple):
    """A trial's transported features, and the mean cost of the move: its algorithmic support."""

    features: Array
    support: float = np.nan


def even_masses(count: int) -> Array:
    return np.full(count, 1 / count)


class Transport(ABC):
    """The newest trials of a session, and their plan onto the calibration trials.

    `add` and `fit` do the slow work between trials, and leave `move` little to do.
    """

    grouped = False

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        terms: TransportSettings,
        settings: AdaptationSettings,
    ) -> None:
        self._decoder, self._source, self._terms = decoder, source, terms
        self._blockwise = settings.update == "block"
        self._max_trials = settings.max_trials
        self._pending: deque[tuple[Array, int]] = deque(maxlen=settings.max_trials)
        self._learned_cost = DiscriminantCost(source) if terms.cost == "discriminant" else None
        self._cost_of = self._learned_cost or euclidean
        anchors = all_anchors(decoder, source.features, source.labels, terms)
        self.choice = Choice(anchors, terms.entropy, terms.group_lasso)
        self.features = source.features[:0]
        self.cues = source.labels[:0]
        self.solution: sinkhorn.Solution | None = None

    def add(self, features: Array, cue: int) -> None:
        """Note a finished trial; it counts from the next `fit`."""
        self._pending.append((features, cue))

    def fit(self) -> None:
        """Bring the plan up to date with the trials added."""
        if not self._pending or len(self.cues) + len(self._pending) < MIN_TRIALS:
            return
        features, cues = map(np.array, zip(*self._pending, strict=True))
        self._pending.clear()
        newest = slice(-self._max_trials, None)
        self.features = np.concatenate([self.features, features])[newest]
        self.cues = np.concatenate([self.cues, cues])[newest]
        if self._learned_cost:
            self._learned_cost.fit(self.features, self.cues)
        if self._terms.selection and not self.solution:
            problem = self._decoder, self._source, self._terms, self._cost_of
            self.choice = select(*problem, features, cues, grouped=self.grouped)
        if self._learned_cost or not self.solution:
            self._cost = self._costs(self.features)
        else:
            self._cost = np.concatenate([self._cost, self._costs(features)])[newest]
        self._unit = cost_unit(self._cost)
        self._reg = self.choice.entropy * self._unit
        self.solution = self._solve(len(cues))

    def move(self, features: Array) -> Moved:
        """Transport a trial whose cue is unknown."""
        if not self.solution:
            return Moved(features)
        # A displacement would carry along every direction that a learned cost ignores.
        if self._blockwise and not self._learned_cost:
            nearest = euclidean(features[None], self.features).argmin()
            arrival, support = self._arrive(self.solution.plan[nearest], self._cost[nearest])
            return Moved(features + arrival - self.features[nearest], support)
        cost = self._costs(features[None])[0]
        row = sinkhorn.kernel(cost, self._reg, self.solution.potential)
        return self._arrive(row if self._blockwise else self._join(row, cost), cost)

    @abstractmethod
    def _solve(self, added: int) -> sinkhorn.Solution:
        """Return the plan of the set, whose last `added` trials are new."""

    def _join(self, row: Array, cost: Array) -> Array:
        """Return a new trial's row of the plan, given its row at the set's present prices."""
        return row

    def _costs(self, features: Array) -> Array:
        return self._cost_of(features, self.choice.anchors.features)

    def _arrive(self, row: Array, cost: Array) -> Moved:
        shares = row / row.sum()
        return Moved(shares @ self.choice.anchors.features, float(shares @ cost))


class BotdaS(Transport):
    """Entropic transport. Sample-wise, a new trial joins the set and the plan is solved again."""

    def _solve(self, added: int) -> sinkhorn.Solution:
        start = (self.solution.potential, self._boost) if self.solution else ()
        masses = even_masses(len(self.cues)), self.choice.anchors.masses
        solution = sinkhorn.solve(self._cost, *masses, self._reg, *start)
        self._boost: sinkhorn.Boost = sinkhorn.Boost.at(solution.plan)
        self._weights = np.concatenate([solution.plan, solution.plan[:1]])  # and a spare row
        return solution

    def _join(self, row: Array, cost: Array) -> Array:
        masses = even_masses(len(self._weights)), self.choice.anchors.masses
        self._weights[-1] = row
        if scalings := sinkhorn.scale(self._weights, *masses, self._boost):
            return row * scalings[1]
        return sinkhorn.solve(np.vstack([self._cost, cost]), *masses, self._reg).plan[-1]


class BotdaGl(Transport):
    """Group-lasso transport, which sends trials with the same cue to the same anchors.

    A trial whose cue is unknown belongs to no group: it pays the prices that the others set.
    """

    grouped = True
    _given: sinkhorn.Solution | None = None  # with the row of the last `move_given_cue`

    def move_given_cue(self, features: Array, cue: int) -> Moved:
        """Transport a trial with its own class. The result is no measure of decoding."""
        if not self.solution:
            return Moved(features)
        cost = np.concatenate([self._cost, self._costs(features[None])])
        self._given = self._solve_from(self.solution.plan, cost, np.append(self.cues, cue))
        self._given_features = features
        return self._arrive(self._given.plan[-1], cost[-1])

    def _solve(self, added: int) -> sinkhorn.Solution:
        given, self._given = self._given, None
        if given and added == 1 and np.array_equal(self._given_features, self.features[-1]):
            # The plan is only the next assisted trial's start, and this one is as good.
            return given._replace(plan=given.plan[-len(self.cues) :])
        kept = len(self.cues) - added
        known = self.solution.plan[-kept:] if self.solution and kept else None
        return self._solve_from(known, self._cost, self.cues)

    def _solve_from(self, known: Array | None, cost: Array, cues: Labels) -> sinkhorn.Solution:
        """Solve from the `known` first rows; a new row starts as its nearest classmate's."""
        if known is not None:
            old, new = slice(len(known)), slice(len(known), None)
            distance = euclidean(cost[new], cost[old])
            distance += (cues[new, None] != cues[old]) * distance.max()
            known = np.concatenate([known, known[distance.argmin(axis=1)]])
        masses = even_masses(len(cues)), self.choice.anchors.masses
        eta = self.choice.group_lasso * self._unit
        return group_lasso.solve(cost, cues, *masses, self._reg, eta, known)
