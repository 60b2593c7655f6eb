"""Backward optimal transport of a session's features (BOTDA; Peterson et al. 2022).

With the session's trials V, (n, features), the calibration's S, (m, features), and costs C, (n, m),
the plan G minimises

    <G, C> + reg * sum(G log G) + eta * sum_jk ||G[rows of cue k, j]||

under the masses of both sides; BOTDA-S has no last term. Trial i moves to `G[i] @ S / sum(G[i])`.
Its support is `G[i] @ C[i] / sum(G[i])` (Peterson et al. 2025).
"""

from abc import ABC, abstractmethod

import numpy as np

from bci_online.adaptation import group_lasso, sinkhorn
from bci_online.adaptation.base import Adaptation, Moved
from bci_online.adaptation.calibration import SourceDomain
from bci_online.adaptation.costs import DiscriminantCost, cost_unit, euclidean
from bci_online.adaptation.masses import all_anchors, remembered, session_masses
from bci_online.adaptation.selection import Choice, select
from bci_online.adaptation.settings import AdaptationSettings, TransportSettings
from bci_online.decoding.base import Array, Decoder, Labels

_JOIN_TOLERANCE = 1e-5  # on misplaced mass; a decision waits for this solve
_BOOST_USES = 8  # a plan changes little in so few trials


class Transport(Adaptation, ABC):
    """The newest trials of a session, and their plan onto the calibration trials.

    `add` and `fit` do the slow work between trials, and leave `move` little to do.
    """

    grouped = False

    def __init__(
        self,
        decoder: Decoder,
        source: SourceDomain,
        settings: AdaptationSettings,
        terms: TransportSettings | None = None,
    ) -> None:
        super().__init__(decoder, source, settings)
        self._terms = terms = terms or settings
        self._blockwise = settings.update == "block"
        self._pending: list[tuple[Array, int]] = []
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
        if not self._pending:
            return
        features, cues = map(np.array, zip(*self._pending, strict=True))
        self._pending.clear()
        cues = np.concatenate([self.cues, cues])
        kept = remembered(cues, self.settings.max_trials, self._terms)
        self.features, self.cues = np.concatenate([self.features, features])[kept], cues[kept]
        if (masses := self._masses_of(self.cues)) is None:
            self.solution = None
            return
        self.masses = masses
        if self._learned_cost:
            self._learned_cost.fit(self.features, self.cues)
        if self._terms.selection and not self.solution:
            problem = self.decoder, self.source, self._terms, self._cost_of
            self.choice = select(*problem, self.features, self.cues, grouped=self.grouped)
        if self._learned_cost or not self.solution:
            self._cost = self._costs(self.features)
        else:
            self._cost = np.concatenate([self._cost, self._costs(features)])[kept]
        self._unit = cost_unit(self._cost)
        self._reg = self.choice.entropy * self._unit
        self.solution = self._solve(kept)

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
    def _solve(self, kept: Labels) -> sinkhorn.Solution:
        """Return the set's plan. `kept` indexes the last plan's rows, followed by new trials."""

    def _join(self, row: Array, cost: Array) -> Array:
        """Return a new trial's row of the plan, given its row at the set's present prices."""
        return row

    def _masses_of(self, cues: Labels) -> Array | None:
        return session_masses(cues, len(self.decoder.classes_), self._terms)

    def _costs(self, features: Array) -> Array:
        return self._cost_of(features, self.choice.anchors.features)

    def _arrive(self, row: Array, cost: Array) -> Moved:
        shares = row / row.sum()
        return Moved(shares @ self.choice.anchors.features, float(shares @ cost))


class BotdaS(Transport):
    """Entropic transport. Sample-wise, a new trial joins the set and the plan is solved again."""

    name = "botda-s"
    _boost: Array | None = None  # for the set joined by one more trial

    def _solve(self, kept: Labels) -> sinkhorn.Solution:
        anchors, boost = self.choice.anchors.masses, self._boost
        if boost is not None and len(kept) < len(anchors):  # it is indexed by trial
            boost = boost[kept][:, kept] if kept[-1] < len(boost) else None
        potential = self.solution.potential if self.solution else None
        solution = sinkhorn.solve(self._cost, self.masses, anchors, self._reg, potential, boost)
        # A trial of unknown class weighs as much as the average one, and until it comes the
        # average one holds its row.
        self._joined = np.append(self.masses * len(kept), 1) / (len(kept) + 1)
        self._weights = np.concatenate([solution.plan, anchors[None] / len(kept)])
        self._boost = sinkhorn.boost_at(self._weights)
        return solution

    def _join(self, row: Array, cost: Array) -> Array:
        masses = self._joined, self.choice.anchors.masses
        np.multiply(row, 1 / (len(self.masses) * row.sum()), out=self._weights[-1])
        if scalings := sinkhorn.scale(self._weights, *masses, self._boost, _JOIN_TOLERANCE):
            return row * scalings[1]
        return sinkhorn.solve(np.vstack([self._cost, cost]), *masses, self._reg).plan[-1]


class BotdaGl(Transport):
    """Group-lasso transport, which sends trials with the same cue to the same anchors.

    A trial whose cue is unknown belongs to no group: it pays the prices that the others set.
    """

    name = "botda-gl"
    grouped = has_cue_seeing_form = assists = True
    _given: sinkhorn.Solution | None = None  # with the row of the last `move_given_cue`
    _boost_uses = 0

    def move_given_cue(self, features: Array, cue: int) -> Moved:
        """Transport a trial with its own class. The result is no measure of decoding."""
        if not self.solution:
            return Moved(features)
        cost = np.concatenate([self._cost, self._costs(features[None])])
        self._given = self._solve_from(self.solution.plan, cost, np.append(self.cues, cue))
        self._given_features = features
        return self._arrive(self._given.plan[-1], cost[-1])

    def _solve(self, kept: Labels) -> sinkhorn.Solution:
        given, self._given = self._given, None
        one_more = given and kept[-1] == len(given.plan) - 1
        if given and one_more and np.array_equal(self._given_features, self.features[-1]):
            # The plan is only the next assisted trial's start, and this one is as good.
            return given._replace(plan=given.plan[kept])
        known = self.solution.plan[kept[kept < len(self.solution.plan)]] if self.solution else None
        return self._solve_from(known, self._cost, self.cues)

    def _solve_from(self, known: Array | None, cost: Array, cues: Labels) -> sinkhorn.Solution:
        """Solve from the plan of the `known` first rows."""
        rows, terms = self._masses_of(cues), (self._reg, self.choice.group_lasso * self._unit)
        assert rows is not None  # the set had masses without the new trials
        start = None if known is None else group_lasso.extend(known, cost, cues, *terms)
        columns, boost = self.choice.anchors.masses, None
        if known is not None and len(known) > len(columns):  # it is then indexed by anchor
            if self._boost_uses % _BOOST_USES == 0:
                self._boost = sinkhorn.boost_at(known)
            boost, self._boost_uses = self._boost, self._boost_uses + 1
        return group_lasso.solve(cost, cues, rows, columns, *terms, start, boost)
