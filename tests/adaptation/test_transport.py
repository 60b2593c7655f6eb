"""The transport maps, against POT and against values worked out on paper."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.spatial.distance import cdist

from bci_online.adaptation import sinkhorn
from bci_online.adaptation.masses import MAX_ANCHORS, remembered, weigh
from bci_online.adaptation.settings import AdaptationSettings, TransportSettings
from bci_online.adaptation.transport import BotdaGl, BotdaS
from tests.adaptation.simulated import DRIFT, QUICK, calibrated, session

ot = sinkhorn.import_pot()
pytestmark = pytest.mark.filterwarnings("ignore:::ot")


def warmed(kind, n_trials, *, n_classes=2, n_anchors=60, **keys):
    """Return a transport that has learned `n_trials` one by one, and those trials with one more."""
    decoder, source, _ = calibrated(n_classes, n_anchors)
    settings = AdaptationSettings(**keys)
    transport = kind(decoder, source, settings)
    windows, cues = session(131, seed=1, n_classes=n_classes, drift=DRIFT)
    features, cues = decoder.transform(windows[: n_trials + 1]), cues[: n_trials + 1]
    for trial in range(n_trials):
        transport.add(features[trial], cues[trial])
        if settings.refits_after(trial + 1):
            transport.fit()
    return transport, features, cues


def median_cost(features, anchors):
    return np.quantile(cdist(features, anchors, "sqeuclidean"), 0.5, method="higher")


def pots_map(features, anchors, reg):
    fitted = ot.da.SinkhornTransport(reg_e=reg, max_iter=10_000).fit(Xs=features, Xt=anchors)
    return fitted.transform(Xs=features)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("n_trials", [20, 59, 60, 130])
def test_the_botda_s_map_agrees_with_pot(n_trials, n_classes):
    keys = {"masses": "uniform", "max_trials": 100}
    transport, features, _ = warmed(BotdaS, n_trials, n_classes=n_classes, **keys)
    anchors, features = calibrated(n_classes)[1].features, features[-101:]
    expected = pots_map(features, anchors, 0.1 * median_cost(features[:-1], anchors))[-1]
    np.testing.assert_allclose(transport.move(features[-1]).features, expected, atol=1e-4)


def test_balanced_masses_and_support_agree_with_pots_plan():
    transport, features, cues = warmed(BotdaS, 21)
    anchors = calibrated()[1].features
    rows = np.append(21 / 2 / np.bincount(cues[:-1])[cues[:-1]], 1) / 22
    cost = cdist(features, anchors, "sqeuclidean")
    row = ot.sinkhorn(rows, ot.unif(60), cost, 0.1 * median_cost(features[:-1], anchors))[-1]
    moved = transport.move(features[-1])
    np.testing.assert_allclose(moved.features, row @ anchors / row.sum(), atol=1e-4)
    assert moved.support == pytest.approx(row @ cost[-1] / row.sum(), rel=1e-4)


def test_block_wise_a_trial_moves_as_its_nearest_neighbour_in_the_finished_blocks():
    transport, features, _ = warmed(BotdaS, 55, masses="uniform", update="block")
    anchors, blocks = calibrated()[1].features, features[:40]
    reg = 0.1 * median_cost(blocks, anchors)
    fitted = ot.da.SinkhornTransport(reg_e=reg, out_of_sample_map="ferradans")
    expected = fitted.fit(Xs=blocks, Xt=anchors).transform(Xs=features[-1:])[0]
    np.testing.assert_allclose(transport.move(features[-1]).features, expected, atol=1e-4)


def test_the_botda_gl_map_minimises_the_published_objective():
    """POT stops far short of the optimum, so the reference is a general-purpose optimiser."""
    keys = {"masses": "uniform", "warmup_trials": 8, "entropy": 0.5}
    transport, features, cues = warmed(BotdaGl, 10, n_anchors=8, **keys)
    anchors = calibrated(2, 8)[1].features
    cost = cdist(features, anchors, "sqeuclidean") / median_cost(features[:-1], anchors)

    def objective(flat):
        plan = flat.reshape(cost.shape)
        norms = sum(np.linalg.norm(plan[cues == k], axis=0).sum() for k in (0, 1))
        return (plan * cost).sum() + 0.5 * (plan * np.log(plan)).sum() + norms

    sums = np.vstack([np.kron(np.eye(11), np.full(8, 11)), np.kron(np.full(11, 8), np.eye(8))[1:]])
    terms = {"bounds": Bounds(1e-9), "constraints": LinearConstraint(sums, 1, 1), "tol": 1e-11}
    best = minimize(objective, np.full(88, 1 / 88), options={"maxiter": 500}, **terms).x
    moved = transport.move_given_cue(features[-1], cues[-1]).features
    np.testing.assert_allclose(moved, 11 * best[-8:] @ anchors, atol=2e-3)


def test_a_move_leaves_no_trace_on_the_next():
    transport, features, _ = warmed(BotdaS, 30)
    first = transport.move(features[-1]).features
    transport.move(features[0] + 50)
    np.testing.assert_array_equal(transport.move(features[-1]).features, first)


@pytest.mark.parametrize("entropy", [0.001, 0.1, 100])
@pytest.mark.parametrize("kind", [BotdaS, BotdaGl])
def test_a_wild_trial_lands_among_the_calibration_trials(kind, entropy):
    transport, features, _ = warmed(kind, 22, n_anchors=20, entropy=entropy)
    anchors, wild = calibrated(2, 20)[1].features, features[-1] * 1e6
    for _ in range(2):  # before it is in the set, and after
        moves = [transport.move(wild)]
        moves += [transport.move_given_cue(wild, 0)] if kind is BotdaGl else []
        for moved, _ in moves:
            assert (anchors.min(axis=0) - 1e-9 <= moved).all()
            assert (moved <= anchors.max(axis=0) + 1e-9).all()
        transport.add(wild, 0)
        transport.fit()


@pytest.mark.parametrize("kind", [BotdaS, BotdaGl])
def test_the_plan_is_bounded_however_long_calibration_and_the_session_are(kind):
    transport, features, _ = warmed(kind, 40, n_anchors=500, max_trials=12, masses="uniform")
    assert transport.solution.plan.shape == (12, MAX_ANCHORS)
    np.testing.assert_array_equal(transport.features, features[28:40])


def test_a_long_run_of_one_cue_does_not_push_the_other_class_out():
    cues = np.array([0, 1, 0, 1, 1, 1, 1, 1, 1])
    assert remembered(cues, 5, TransportSettings()).tolist() == [0, 2, 6, 7, 8]


@pytest.mark.parametrize(
    ("exponent", "expected"), [(0, [1, 1, 2]), (1, [0.5, 1.5, 2]), (1000, [2, 2])]
)
def test_informed_masses_grow_with_the_margin_and_leave_out_mistakes(exponent, expected):
    class Threshold:
        classes_ = np.arange(2)

        def classify(self, features):
            return 1 / (1 + np.exp(features * [1, -1]))

    features, labels = np.array([[-1.0], [-3], [2], [4], [-1]]), np.array([0, 0, 0, 1, 1])
    terms = TransportSettings(masses="informed", mass_exponent=exponent)
    anchors = weigh(Threshold(), features, labels, terms)
    np.testing.assert_allclose(4 * anchors.masses, expected)
    assert anchors.features[-2:, 0].tolist() == [-3, 4]


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("kind", [BotdaS, BotdaGl])
def test_selection_is_a_repeatable_balanced_subset_with_penalties_from_the_grid(kind, n_classes):
    first, again = (
        warmed(kind, n_trials, n_classes=n_classes, selection=True, **QUICK)[0].choice
        for n_trials in (20, 25)  # it is made once, when the warm-up ends
    )
    np.testing.assert_array_equal(first.anchors.features, again.anchors.features)
    assert first[1:] == again[1:]
    assert set(first[1:]) <= set(QUICK["selection_grid"])
    assert np.bincount(first.anchors.labels).tolist() == [20 // n_classes] * n_classes


def test_selection_leaves_a_penalty_that_blurs_the_classes():
    keys = {"selection": True, "entropy": 100, "selection_subsets": 1, "selection_grid": (0.1, 100)}
    assert warmed(BotdaS, 20, n_classes=4, **keys)[0].choice.entropy == 0.1
