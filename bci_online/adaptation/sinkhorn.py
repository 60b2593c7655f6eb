"""Entropic optimal transport: minimise `<G, C> + reg * sum(G log G)` under both marginals.

Three solvers are tried in turn, and a plan is returned only once its marginals are checked:
Sinkhorn scaling from a warm start (Cuturi 2013), Newton's method in the log domain, then POT.
"""

import os
import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bci_online.decoding.base import Array

TOLERANCE = 1e-7  # on the mass that a marginal misplaces, out of 1
_MAX_SCALINGS = 120
_BOOST_EVERY = 15  # scalings cost about as much as one new boost
_MAX_NEWTON_STEPS = 60
_LOG_FLOOR = -300.0  # keeps kernels clear of subnormal numbers, which are slow


class Solution(NamedTuple):
    """A plan, and the potential `g` for which its row i is proportional to exp((g - C_i) / reg)."""

    plan: Array  # (rows, columns)
    potential: Array  # (columns,): the warm start of a similar problem


def boost_at(plan: Array) -> Array:
    """Return the matrix that turns a Sinkhorn step near `plan` into a Newton step.

    It inverts the linearised iteration on the plan's smaller side; on its rows, if it is square.
    """
    plan = plan.T if len(plan) > plan.shape[1] else plan
    masses = plan.sum(axis=1)
    half = plan / np.sqrt(plan.sum(axis=0))
    # The constant is left out: it changes no plan, and has no inverse.
    system = masses / masses.sum() - half @ half.T / masses[:, None]
    system.flat[:: len(system) + 1] += 1.001  # damped: plans can fall into blocks
    return np.asarray(np.linalg.inv(system), float)


def kernel(cost: Array, reg: float, potential: Array) -> Array:
    """Return exp((potential - cost) / reg), each row scaled to peak at 1 so that none vanishes."""
    exponent = potential - cost
    exponent -= exponent.max(axis=-1, keepdims=True)
    exponent *= 1 / reg
    return np.exp(np.maximum(exponent, _LOG_FLOOR, out=exponent), out=exponent)


def scale(
    weights: Array,
    rows: Array,
    columns: Array,
    boost: Array | None = None,
    tolerance: float = TOLERANCE,
) -> tuple[Array, Array] | None:
    """Return u and v that give `diag(u) weights diag(v)` the marginals, if Sinkhorn finds them.

    A `boost` changes only the speed, and is ignored unless it is the size of the smaller side.
    """
    if len(rows) > len(columns):
        flipped = scale(weights.T, columns, rows, boost, tolerance)
        return flipped and (flipped[1], flipped[0])
    if boost is not None and len(boost) != len(rows):
        boost = None
    u = np.ones(len(rows))
    previous = np.inf
    for iteration in range(1, _MAX_SCALINGS):
        v = columns / u.dot(weights)
        ratios = rows / (u * weights.dot(v))
        error = rows.dot(np.abs(1 / ratios - 1))
        if error < tolerance:
            return u, v
        if iteration % _BOOST_EVERY == 0:
            boost, previous = boost_at(u[:, None] * weights * v), np.inf
        if boost is not None and error < previous:
            step = boost.dot(np.log(ratios))
            if step.dot(step) > 9:
                step = step.clip(-3, 3)
            u *= np.exp(step)
            previous = error
        else:
            boost = None
            u *= ratios
            if not u.max() < 1e100:
                break
    return None


def solve(
    cost: Array,
    rows: Array,
    columns: Array,
    reg: float,
    potential: Array | None = None,
    boost: Array | None = None,
) -> Solution:
    """Return the plan between positive masses `rows` and `columns`, which each sum to 1."""
    if potential is None:
        potential = (cost - cost.min(axis=1, keepdims=True)).min(axis=0)
    plan = kernel(cost, reg, potential)
    plan *= (rows / plan.sum(axis=1))[:, None]
    if scalings := scale(plan, rows, columns, boost):
        u, v = scalings
        if v.max() < 1e50 * v.min():  # or else the kernel's floor has been raised into the plan
            plan *= u[:, None]
            plan *= v
            return Solution(plan, potential + reg * np.log(v))
    solution = _anneal(cost, rows, columns, reg)
    if misplaced_mass(solution.plan, rows, columns) < 10 * TOLERANCE:
        return solution
    # Rounding has swallowed the entropy term, which leaves the linear programme.
    plan, log = import_pot().emd(rows, columns, cost / cost.max(), numItermax=10**7, log=True)
    return Solution(plan, log["v"] * cost.max())


def misplaced_mass(plan: Array, rows: Array, columns: Array) -> float:
    """Return how far a plan is from its marginals."""
    return float(np.abs(plan.sum(axis=1) - rows).sum() + np.abs(plan.sum(axis=0) - columns).sum())


def import_pot() -> ModuleType:
    """Import POT without the seconds it would spend on importing deep-learning frameworks."""
    backends = {"torch": "PYTORCH", "jax": "JAX", "cupy": "CUPY", "tensorflow": "TENSORFLOW"}
    for module, name in backends.items():
        if module not in sys.modules:
            os.environ.setdefault(f"POT_BACKEND_DISABLE_{name}", "1")
    import ot

    return ot


def _anneal(cost: Array, rows: Array, columns: Array, reg: float) -> Solution:
    """Follow the solution from a large regularisation down to `reg`."""
    if len(rows) < len(columns):  # Newton's system is the size of the second side
        plan, row_potential = _anneal(cost.T, columns, rows, reg)
        exponent = (row_potential[:, None] - cost) / reg
        return Solution(plan.T, reg * (np.log(columns) - np.logaddexp.reduce(exponent, axis=0)))
    cost = cost - cost.min(axis=1, keepdims=True)
    potential = cost.min(axis=0)
    level = float((cost - potential).max())
    while (level := level / 4) > reg:
        potential = _newton(cost, rows, columns, level, potential, 0.1 * columns.min()).potential
    return _newton(cost, rows, columns, reg, potential, TOLERANCE / 10)


def _newton(
    cost: Array, rows: Array, columns: Array, reg: float, potential: Array, tolerance: float
) -> Solution:
    """Climb the semi-dual, in which the row marginals hold by construction."""
    for _ in range(_MAX_NEWTON_STEPS):
        shares = kernel(cost, reg, potential)
        shares /= shares.sum(axis=1, keepdims=True)
        plan = rows[:, None] * shares
        received = plan.sum(axis=0)
        gradient = columns - received
        error = np.abs(gradient).sum()
        if not error > tolerance:
            break
        # Damping in proportion to the error bounds the step where the plan falls into blocks.
        hessian = np.diag(received + 0.01 * error * columns + 1e-14) - plan.T @ shares
        step = np.linalg.solve(hessian, gradient)
        step *= min(1.0, 20 / np.abs(step).max())
        for _ in range(20):
            if step @ columns > rows @ np.log1p(shares @ np.expm1(step)):
                break
            step /= 2
        potential = potential + reg * step
    return Solution(plan, potential)
