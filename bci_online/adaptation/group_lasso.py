"""Optimal transport with a group-lasso term (Courty et al. 2017).

Minimise `<G, C> + reg * sum(G log G) + eta * sum_jk ||G[rows of class k, j]||` under both
marginals. The problem is smooth and strictly convex, so Newton's method needs a few steps from
the previous trial's plan. Each step is projected back onto the marginals by `sinkhorn.solve`.
"""

from typing import NamedTuple

import numpy as np

from bci_online.adaptation import sinkhorn
from bci_online.adaptation.sinkhorn import Solution
from bci_online.decoding.base import Array, Labels

_MAX_STEPS = 40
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
    tolerance: float = 1e-6,
) -> Solution:
    """Return the plan, from `start` if given, within about `tolerance * (reg + eta)` of the best.

    The potential prices the columns for a further row that belongs to no class.
    """
    members = (np.flatnonzero(np.bincount(labels))[:, None] == labels).astype(float)
    problem = _Problem((cost - cost.min(axis=1, keepdims=True)) / reg, members, eta / reg)
    if start is None:  # the group term spreads a row much as more entropy would
        plan = sinkhorn.solve(cost, rows, columns, reg + eta / np.sqrt(len(rows))).plan
        plan = np.maximum(plan, _FLOOR)
    else:
        plan = _project(start, rows, columns)
    value = problem.value(plan)
    for _ in range(_MAX_STEPS):
        step, stiffness, decrement, prices = _newton_step(problem, plan)
        for _ in range(12):
            candidate = _project(_advance(plan, step, stiffness), rows, columns)
            if (candidate_value := problem.value(candidate)) < value:
                break
            step /= 4
        else:
            break
        plan, value = candidate, candidate_value
        if decrement < tolerance * (1 + problem.eta):
            break
    return Solution(plan, reg * prices)


def _project(weights: Array, rows: Array, columns: Array) -> Array:
    """Return the plan with the right marginals that is nearest in relative entropy."""
    weights = np.maximum(weights, _FLOOR)
    if scalings := sinkhorn.scale(weights, rows, columns):
        return np.maximum(scalings[0][:, None] * weights * scalings[1], _FLOOR)
    return np.maximum(sinkhorn.solve(-np.log(weights), rows, columns, 1.0).plan, _FLOOR)


def _advance(plan: Array, step: Array, stiffness: Array) -> Array:
    """Take a relative step: by a factor where entropy rules, by a sum where the norm does.

    To first order this is `plan * (1 + step)`, and it never leaves the positive numbers.
    """
    level = np.minimum(stiffness, 50.0)
    grown = np.expm1(level)
    exponent = np.minimum(step * (level + level / grown), 250.0)
    return np.minimum(plan * np.log1p(grown * np.exp(exponent)) / level, 1.0)


def _newton_step(problem: _Problem, plan: Array) -> tuple[Array, Array, float, Array]:
    """Return the relative step, the norm's share of curvature, the decrement and column prices.

    The Hessian is diagonal less one rank for each class and column. With the marginals, that
    leaves one unknown for each row, each column, and each class in each column.
    """
    members = problem.members
    norms = problem.norms(plan)
    stiffness = np.maximum(problem.eta * plan / (members.T @ norms), 1e-30)
    gradient = problem.cost + np.log(plan) + stiffness
    give = plan / (1 + stiffness)  # the inverse of the Hessian's diagonal
    gradient -= ((give * gradient).sum(axis=1) / give.sum(axis=1))[:, None]
    pull = give * stiffness
    # Unknowns of a column: its price, then the relative growth of each class's norm.
    coupling = np.concatenate([give[None], members[:, :, None] * pull])
    blocks = np.zeros((plan.shape[1], len(coupling), len(coupling)))
    classes = np.arange(1, len(coupling))
    blocks[:, 0, 0] = give.sum(axis=0) * (1 + 1e-9)  # prices are free up to a constant
    blocks[:, 0, 1:] = blocks[:, 1:, 0] = (members @ pull).T
    blocks[:, classes, classes] = -(members @ pull).T
    targets = np.einsum("kij,ij->jk", coupling, gradient)
    row_prices, unknowns = _eliminate(give.sum(axis=1), coupling, blocks, targets)
    prices, growth = unknowns[:, 0], members.T @ unknowns[:, 1:].T
    residual = gradient - row_prices[:, None] - prices
    step = (stiffness * growth - residual) / (1 + stiffness)
    return step, stiffness, float(-np.vdot(plan * step, residual)), prices


def _eliminate(
    diagonal: Array, coupling: Array, blocks: Array, targets: Array
) -> tuple[Array, Array]:
    """Solve `[[diag, B], [B', blocks]] [x, y] = [0, targets]` through the smaller side."""
    size, n_rows, n_columns = coupling.shape
    by_column = coupling.transpose(2, 0, 1)
    flat = by_column.reshape(-1, n_rows)
    if len(flat) <= n_rows:
        system = -(flat / diagonal) @ flat.T
        index = np.arange(n_columns)
        system.reshape(n_columns, size, n_columns, size)[index, :, index] += blocks
        unknowns = np.asarray(np.linalg.solve(system, targets.ravel()), float)
        return -(unknowns @ flat) / diagonal, unknowns.reshape(n_columns, size)
    inverses = np.linalg.inv(blocks)
    reduced = (inverses @ by_column).reshape(-1, n_rows)
    row_prices = np.linalg.solve(np.diag(diagonal) - flat.T @ reduced, -targets.ravel() @ reduced)
    alone = np.einsum("jkl,jl->jk", inverses, targets)
    return np.asarray(row_prices, float), alone - (reduced @ row_prices).reshape(n_columns, size)
