"""Friedman's test over people, then Nemenyi's (Demsar 2006)."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from bci_online.analysis.evaluation.job import Outcome
from bci_online.analysis.evaluation.rows import Row
from bci_online.analysis.evaluation.scores import by_person, of_row, ranked_score
from bci_online.decoding.base import Array

ALPHA = 0.05


class Ranking(NamedTuple):
    """Rows compared on the same sessions. Rank 1 is the best."""

    people: int
    mean_ranks: dict[str, float]
    friedman_p: float  # for two rows, the exact sign test that Friedman's reduces to
    critical_difference: float
    nemenyi_p: list[tuple[str, str, float]]  # the better row first

    @property
    def differing(self) -> list[tuple[str, str, float]]:
        """The pairs that differ. Nemenyi's test counts only once Friedman's has rejected."""
        return [pair for pair in self.nemenyi_p if max(pair[2], self.friedman_p) < ALPHA]


def rank_rows(rows: Sequence[Row], outcomes: Sequence[Outcome]) -> Ranking | None:
    """Rank on the sessions that all rows have; None with under two rows or two people.

    A person is one observation, since their sessions are not independent. A row that failed on
    half of the sessions is left out, so that it does not take the others' ranking with it.
    """
    done = {row.label: {(o.person, o.session): o for o in of_row(outcomes, row)} for row in rows}
    most = max(map(len, done.values()), default=0)
    done = {label: sessions for label, sessions in done.items() if len(sessions) > most / 2}
    if len(done) < 2:
        return None
    shared = sorted(set.intersection(*map(set, done.values())))
    if len({person for person, _ in shared}) < 2:
        return None
    owns = [[sessions[key] for key in shared] for sessions in done.values()]
    scores = [list(by_person(own, map(ranked_score, own)).values()) for own in owns]
    return rank(list(done), np.transpose(scores))


def rank(labels: Sequence[str], scores: Array) -> Ranking:
    """Rank the k columns of (N people, k rows).

    Two mean ranks differ when they are more than `q sqrt(k (k + 1) / 12 N)` apart, where q is the
    95th percentile of the studentized range of k means.
    """
    people, count = scores.shape
    ranks = stats.rankdata(-scores.round(9), axis=1)
    wins, losses = (int((ranks[:, n] == 1).sum()) for n in (0, 1))
    if not np.ptp(ranks):
        friedman_p = 1.0
    elif count == 2:
        friedman_p = stats.binomtest(wins, wins + losses).pvalue
    else:
        friedman_p = stats.friedmanchisquare(*ranks.T).pvalue
    means = dict(sorted(zip(labels, ranks.mean(axis=0).tolist(), strict=True), key=lambda x: x[1]))
    spread = stats.studentized_range(
        count, np.inf, scale=math.sqrt(count * (count + 1) / people / 12)
    )
    pairs = [(a, b, float(spread.sf(means[b] - means[a]))) for a, b in combinations(means, 2)]
    return Ranking(people, means, float(friedman_p), float(spread.ppf(1 - ALPHA)), pairs)
