import numpy as np
import pytest
from scipy.stats import kurtosis
from sklearn.linear_model import Ridge
from sklearn.metrics import balanced_accuracy_score

from bci_online.decoding import elm
from bci_online.decoding.fbcsp_elm import FbcspElm
from bci_online.decoding.folds import inner_folds
from bci_online.decoding.settings import ElmSettings
from drivers.errors import InputError
from tests.decoding.signals import make_windows


def trials(seed=0):
    labels = np.arange(90) % 3
    rng = np.random.default_rng(seed)
    return 0.5 * np.eye(8)[labels] + rng.normal(0.3, 0.15, (90, 8)), labels


def layer(nodes):
    return elm.draw_hidden(8, nodes, np.random.default_rng(5))


@pytest.mark.parametrize("nodes", [20, 300])
def test_the_regularised_machine_is_ridge_regression_on_its_activations(nodes):
    (features, labels), hidden = trials(), layer(nodes)
    activations = hidden.activations(features)
    expected = Ridge(alpha=1).fit(activations, np.eye(3)[labels]).predict(activations)
    scores = elm.solve(hidden, features, labels, ridge=1).scores(features)
    np.testing.assert_allclose(scores, expected, atol=1e-9)


def test_a_plain_machine_with_more_nodes_than_trials_fits_them_exactly():
    features, labels = trials()
    scores = elm.solve(layer(300), features, labels, ridge=0).scores(features)
    np.testing.assert_allclose(scores, np.eye(3)[labels], atol=1e-6)


def test_a_rare_class_is_not_outvoted():
    labels = (np.arange(100) < 10).astype(int)
    machine = elm.solve(layer(50), np.full((100, 8), 0.5), labels, ridge=1)
    np.testing.assert_allclose(machine.probabilities(np.full((1, 8), 0.5)), 0.5)


def test_kurtosis_pruning_keeps_the_fifth_that_scipy_ranks_highest():
    (features, labels), hidden = trials(), layer(100)
    merit = sum(kurtosis(hidden.activations(features[labels == k])) for k in range(3))
    machine = elm.fit_elm(features, labels, ElmSettings(nodes=100, pruning="kurtosis"), seed=5)
    assert set(machine.hidden.bias) == set(hidden.bias[np.argsort(merit)[-20:]])


def test_the_pruning_curve_scores_the_nodes_with_the_largest_output_weights():
    machine, (features, labels) = elm.solve(layer(45), *trials(), ridge=1), trials(1)
    order = np.argsort(-(machine.output**2).sum(axis=1))
    sizes = elm.pruning_sizes(45, 11)
    expected = [
        balanced_accuracy_score(labels, machine.keep(order[:size]).scores(features).argmax(axis=1))
        for size in (45, 34, 23, 12, 1)
    ]
    np.testing.assert_allclose(elm.pruning_curve(machine, features, labels, sizes), expected)


@pytest.mark.parametrize(
    ("curve", "size"),
    [([0.8, 0.79, 0.7, 0.9], 150), ([0.8, 0.85, 0.82, 0.8], 150), ([0.8, 0.8, 0.79, 0.79], 50)],
)
def test_pruning_stops_before_the_first_fall(curve, size):
    assert (
        elm.size_before_fall(np.array([200, 150, 100, 50]), np.array(curve), tolerance=0.02) == size
    )


@pytest.mark.parametrize(("pruning", "most"), [("relevance", 950), ("both", 200)])
def test_a_pruned_machine_is_smaller_and_still_accurate(pruning, most):
    machine = elm.fit_elm(*trials(), ElmSettings(pruning=pruning), seed=0)
    features, labels = trials(1)
    assert len(machine.output) <= most
    assert np.mean(machine.scores(features).argmax(axis=1) == labels) >= 0.9


@pytest.mark.parametrize("power", ["log", "linear"])
def test_features_span_zero_to_one_on_the_training_trials(power):
    windows, labels = make_windows(bands=2)
    features = FbcspElm(ElmSettings(power=power)).fit(windows, labels).transform(windows)
    np.testing.assert_allclose([features.min(axis=0), features.max(axis=0) - 1], 0, atol=1e-12)


def test_inner_folds_are_stretches_of_time():
    folds = inner_folds(np.arange(12) % 2, purpose="Pruning")
    np.testing.assert_array_equal(np.argmax(folds, axis=0), np.arange(12) // 4)
    with pytest.raises(InputError, match="Pruning needs at least 2"):
        inner_folds(np.array([0, 0, 1]), purpose="Pruning")


def test_the_keys_of_pruning_set_how_many_nodes_stay():
    def kept(**keys):
        return len(elm.fit_elm(*trials(), ElmSettings(nodes=100, **keys), seed=5).output)

    assert kept(pruning="kurtosis", kurtosis_keep=0.5) == 50
    stepwise = {"pruning": "relevance", "relevance_step": 1}
    assert kept(**stepwise, relevance_tolerance=1) == 1 < kept(**stepwise, relevance_tolerance=0)
