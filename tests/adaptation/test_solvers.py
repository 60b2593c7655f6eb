import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from bci_online.adaptation import group_lasso, sinkhorn

ot = sinkhorn.import_pot()
pytestmark = pytest.mark.filterwarnings("ignore:::ot")


@st.composite
def problems(draw):
    """Costs between two clouds that may be badly scaled, far apart, or hold an outlier."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n_rows, n_columns = draw(st.integers(2, 40)), draw(st.integers(2, 25))
    dimensions = draw(st.integers(1, 6))
    labels = rng.integers(0, draw(st.integers(1, 4)), n_rows)
    session = rng.normal(size=(n_rows, dimensions)) + labels[:, None]
    session *= draw(st.sampled_from([1, 1, 100]))
    session[0] *= draw(st.sampled_from([1, 1, 1000]))
    cost = cdist(session, rng.normal(size=(n_columns, dimensions)), "sqeuclidean")
    cost *= draw(st.sampled_from([1e-8, 1, 1e8]))
    columns = rng.uniform(draw(st.sampled_from([0.001, 1])), 1, n_columns)
    reg = np.median(cost) * draw(st.sampled_from([0.001, 0.01, 0.1, 1, 20]))
    return cost, labels, np.full(n_rows, 1 / n_rows), columns / columns.sum(), reg


def objective(plan, cost, labels, reg, eta=0):
    norms = sum(np.linalg.norm(plan[labels == k], axis=0).sum() for k in set(labels))
    return (plan * cost).sum() + reg * xlogy(plan, plan).sum() + eta * norms


def assert_valid(plan, rows, columns):
    assert (plan >= 0).all()
    np.testing.assert_allclose(plan.sum(axis=1), rows, atol=1e-6, rtol=0)
    np.testing.assert_allclose(plan.sum(axis=0), columns, atol=1e-6, rtol=0)


def made_valid(plan, rows, columns):
    """POT's plan may miss its marginals, and so undercut the optimum (Altschuler et al. 2017)."""
    plan = np.nan_to_num(plan, posinf=0).clip(0)
    plan = plan * (rows / np.maximum(plan.sum(axis=1), rows))[:, None]
    plan = plan * (columns / np.maximum(plan.sum(axis=0), columns))
    left, right = (rows - plan.sum(axis=1)).clip(0), (columns - plan.sum(axis=0)).clip(0)
    return plan + np.outer(left, right) / max(left.sum(), 1e-300)


@given(problems())
def test_sinkhorn_reaches_pots_objective_with_valid_marginals(problem):
    cost, labels, rows, columns, reg = problem
    plan = sinkhorn.solve(cost, rows, columns, reg).plan
    assert_valid(plan, rows, columns)
    with np.errstate(all="ignore"):
        entropic = ot.sinkhorn(rows, columns, cost, reg, method="sinkhorn_log", numItermax=300)
    for theirs in (entropic, ot.emd(rows, columns, cost / cost.max())):
        best = objective(made_valid(theirs, rows, columns), cost, labels, reg)
        assert objective(plan, cost, labels, reg) <= best + 1e-6 * (abs(best) + np.median(cost))


@pytest.mark.parametrize("warm", [False, True])
@given(problems(), st.sampled_from([0, 0.1, 1, 20]))
def test_group_lasso_reaches_pots_objective_with_valid_marginals(warm, problem, strength):
    cost, labels, rows, columns, reg = problem
    unit = np.median(cost)
    terms = cost, labels, reg, strength * unit
    penalties, start = terms[2:], None
    if warm:  # from the plan without the last trial
        fewer = cost[:-1], labels[:-1], rows[:-1] / rows[:-1].sum(), columns
        known = group_lasso.solve(*fewer, *penalties).plan
        start = group_lasso.extend(known, cost, labels, *penalties)
    plan = group_lasso.solve(cost, labels, rows, columns, *penalties, start).plan
    assert_valid(plan, rows, columns)
    with np.errstate(all="ignore"):
        theirs = ot.da.sinkhorn_l1l2_gl(rows, labels, columns, cost / unit, reg / unit, strength)
    for rival in (theirs, sinkhorn.solve(cost, rows, columns, reg).plan):
        best = objective(made_valid(rival, rows, columns), *terms)
        assert objective(plan, *terms) <= best + 1e-5 * (abs(best) + unit)


@given(problems())
def test_a_misleading_warm_start_gives_the_same_plan(problem):
    cost, _, rows, columns, reg = problem
    potential = np.random.default_rng(0).normal(size=len(columns)) * np.median(cost)
    boost = sinkhorn.boost_at(np.eye(min(cost.shape)) / min(cost.shape) + 1e-9)
    warm = sinkhorn.solve(cost, rows, columns, reg, potential, boost).plan
    np.testing.assert_allclose(warm, sinkhorn.solve(cost, rows, columns, reg).plan, atol=1e-4)


def test_pot_takes_over_when_rounding_swallows_the_entropy():
    cost = np.random.default_rng(0).uniform(size=(7, 5))
    rows, columns = np.full(7, 1 / 7), np.full(5, 1 / 5)
    plan = sinkhorn.solve(cost, rows, columns, 1e-18).plan
    np.testing.assert_allclose(plan, ot.emd(rows, columns, cost), atol=1e-12)
