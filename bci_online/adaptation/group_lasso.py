"""Optimal transport with a group-lasso term (Courty et al. 2017).

Minimise `<G, C> + reg * sum(G log G) + eta * sum_jk ||G[rows of class k, j]||` under both
marginals. The problem is smooth and strictly convex, so Newton's method needs a step or two from
the previous trial's plan. Each step is projected back onto the marginals by `sinkhorn.solve`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from bci_online.adaptation import sinkhorn
from bci_online.adaptation.sinkhorn import Solution
from bci_online.decoding.base import Array, Labels

_MAX_STEPS = 80
# On the gain that the last step promised, in units of reg + eta. From a warm start Newton's method
# converges quadratically, so that far less is left after the step.
_TOLERANCE, _WARM_TOLERANCE = 1e-6, 1e-4
_LEAST_FACTOR = 0.3  # an entry that overshoots toward zero takes many steps to come back
_FLOOR = 1e-100  # its square is still a normal number


class _Problem(NamedTuple):
    cost: Array  # in units of the entropic regularisation, as is eta
    members: Array  # (classes, rows), 0 or 1
    eta: float

    def norms(self, plan: Array) -> Array:
        return np.sqrt(self.members @ (plan * plan))

    def value(self, plan: Array) -> float:
        return float(np.vdot(plan, self.cost + np.log(plan)) + self.eta * self.norms(plan).sum())


def solve(
    cost: Array,
    labels: Labels,
    rows: Array,
    columns: Array,
    reg: float,
    eta: float,
    start: Array | None = None,
    boost: Array | None = None,
) -> Solution:
    """Return the plan, from `start` and with a similar plan's `sinkhorn.boost_at` if given.

    The potential prices the columns for a further row that belongs to no class.
    """
    members = (np.flatnonzero(np.bincount(labels))[:, None] == labels).astype(float)
    problem = _Problem((cost - cost.min(axis=1, keepdims=True)) / reg, members, eta / reg)
    tolerance = _TOLERANCE if start is None else _WARM_TOLERANCE
    if start is None:  # the group term spreads a row much as more entropy would
        start = sinkhorn.solve(cost, rows, columns, reg + eta / np.sqrt(len(rows))).plan
    start = np.maximum(start, _FLOOR)
    start *= (rows / start.dot(np.ones(len(columns))))[:, None]
    if boost is None:
        boost = sinkhorn.boost_at(start)
    plan = _project(start, rows, columns, boost)
    value = problem.value(plan)
    for _ in range(_MAX_STEPS):
        step, stiffness, decrement, prices = _newton_step(problem, plan)
        for _ in range(12):
            candidate = _project(_advance(plan, step, stiffness), rows, columns, boost)
            if (candidate_value := problem.value(candidate)) < value:
                break
            step /= 4
        else:
            break
        plan, value = candidate, candidate_value
        # An entry near zero promises little, even while it has far to grow.
        if decrement < tolerance * (1 + problem.eta) and step.max() < 1:
            break
    return Solution(plan, reg * prices)


def extend(plan: Array, cost: Array, labels: Labels, reg: float, eta: float) -> Array | None:
    """Return a start for `solve` from the plan of the first rows; None if they lack a class.

    A new row is its nearest classmate's, corrected for its own costs at unchanged prices and norms.
    """
    rows, known = [plan], len(plan)
    for own, label in zip(cost[known:], labels[known:], strict=True):
        classmates = labels[:known] == label
        if not classmates.any():
            return None
        shares, extra = plan[classmates], own - cost[:known][classmates]
        nearest = np.vecdot(extra, extra).argmin()
        # At the optimum, log(stiffness) + stiffness + cost / reg is the same for both rows.
        per_mass = max(eta / reg, 1e-9) / np.sqrt(np.vecdot(shares.T, shares.T))
        stiffness, mass = shares[nearest] * per_mass, shares[nearest].sum()
        level = np.log(stiffness) + stiffness - extra[nearest] / reg
        peak = stiffness.max()
        level += math.log(peak) + peak - level.max()
        for _ in range(2):  # find the row's own price, which gives it its mass
            stiffness = wrightomega(level)
            row = stiffness / per_mass
            total = row.sum()
            level += math.log(mass / total) * total / row.dot(1 / (1 + stiffness))
        rows.append((wrightomega(level) / per_mass)[None])
    return np.concatenate(rows)


def _project(weights: Array, rows: Array, columns: Array, boost: Array) -> Array:
    """Return the plan with the right marginals that is nearest in relative entropy."""
    weights = np.maximum(weights, _FLOOR)
    if scalings := sinkhorn.scale(weights, rows, columns, boost):
        return np.maximum(scalings[0][:, None] * weights * scalings[1], _FLOOR)
    return np.maximum(sinkhorn.solve(-np.log(weights), rows, columns, 1.0).plan, _FLOOR)


def _advance(plan: Array, step: Array, stiffness: Array) -> Array:
    """Take a relative step: by a factor where entropy rules, by a sum where the norm does.

    To first order this is `plan * (1 + step)`, and it never leaves the positive numbers.
    """
    level = np.minimum(stiffness, 50.0)
    grown = np.expm1(level)
    exponent = np.minimum(step * (level + level / grown), 250.0)
    factor = np.maximum(np.log1p(grown * np.exp(exponent)) / level, _LEAST_FACTOR)
    return np.minimum(plan * factor, 1.0)


def _newton_step(problem: _Problem, plan: Array) -> tuple[Array, Array, float, Array]:
    """Return the relative step, the norm's share of curvature, the decrement and column prices.

    The Hessian is diagonal less one rank for each class and column. With the marginals, that
    leaves one unknown for each row, each column, and each class in each column.
    """
    members = problem.members
    stiffness = plan * members.T.dot(problem.eta / problem.norms(plan))
    stiffness += 1e-30
    softness = 1 / (1 + stiffness)
    give = plan * softness  # the inverse of the Hessian's diagonal
    row_give = give.dot(np.ones(give.shape[1]))
    gradient = np.log(plan)
    gradient += problem.cost
    gradient += stiffness
    gradient -= (np.vecdot(give, gradient) / row_give)[:, None]
    pull = give * stiffness
    # Unknowns of a column: its price, then the relative growth of each class's norm.
    every = np.ones((1, len(plan)))
    totals = np.concatenate([every.dot(give), members.dot(pull)])
    targets = np.concatenate([every.dot(give * gradient), members.dot(pull * gradient)])
    coupling = np.zeros((len(plan), *totals.shape))
    coupling[:, 0] = give
    coupling[np.arange(len(plan)), members.argmax(axis=0) + 1] = pull
    row_prices, unknowns = _eliminate(row_give, coupling, totals, targets)
    prices, growth = unknowns[0], members.T.dot(unknowns[1:])
    gradient -= row_prices[:, None]
    gradient -= prices
    step = (stiffness * growth - gradient) * softness
    return step, stiffness, float(-np.vdot(plan * step, gradient)), prices


def _eliminate(
    diagonal: Array, coupling: Array, totals: Array, targets: Array
) -> tuple[Array, Array]:
    """Solve `[[diag, B], [B', blocks]] [x, y] = [0, targets]` through the smaller side.

    `coupling` is B, as (rows, unknowns of a column, columns). Its `totals` over the rows make up
    the blocks, one for each column.
    """
    n_rows, size, n_columns = coupling.shape
    blocks = totals.T.dot(_block_pattern(size)).reshape(n_columns, size, size)
    if totals.size <= n_rows:
        flat = coupling.reshape(n_rows, -1)
        scaled = flat * (1 / diagonal)[:, None]
        system = flat.T.dot(scaled)
        np.einsum("kjlj->jkl", system.reshape(size, n_columns, size, n_columns))[:] -= blocks
        unknowns = np.asarray(np.linalg.solve(system, -targets.ravel()), float)
        return -scaled.dot(unknowns), unknowns.reshape(size, -1)
    by_column = np.ascontiguousarray(coupling.T)
    inverses = np.linalg.inv(blocks)
    reduced = (inverses @ by_column).reshape(-1, n_rows)
    system = np.diag(diagonal) - by_column.reshape(-1, n_rows).T @ reduced
    row_prices = np.asarray(np.linalg.solve(system, -targets.T.ravel() @ reduced), float)
    alone = np.einsum("jkl,lj->kj", inverses, targets)
    return row_prices, alone - (reduced @ row_prices).reshape(n_columns, size).T


@cache
def _block_pattern(size: int) -> Array:
    """Return the matrix that spreads a column's totals over its flattened block."""
    pattern, classes = np.zeros((size, size, size)), np.arange(1, size)
    pattern[0, 0, 0] = 1 + 1e-9  # prices are free up to a constant
    pattern[classes, 0, classes] = pattern[classes, classes, 0] = 1
    pattern[classes, classes, classes] = -1
    return pattern.reshape(size, -1)
