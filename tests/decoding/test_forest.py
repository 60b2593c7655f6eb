from dataclasses import replace

import numpy as np
import pytest
import pywt
from sklearn.ensemble import RandomForestClassifier

from bci_online.decoding.forest import fit_forest
from bci_online.decoding.som import select_trials
from bci_online.decoding.wavelets import log_energies, relative_energies
from drivers.errors import InputError

LABELS = np.arange(60) % 3
FEATURES = np.random.default_rng(0).normal(LABELS[:, None], 2, (60, 5))


def test_energies_are_those_of_a_four_level_decomposition():
    signals = np.random.default_rng(0).normal(size=(3, 256))
    squares = [part**2 for part in reversed(pywt.wavedec(signals, "bior2.2", level=4))]
    np.testing.assert_allclose(log_energies(signals).T, np.log10([s.mean(axis=1) for s in squares]))
    sums = np.array([part.sum(axis=1) for part in squares])
    np.testing.assert_allclose(relative_energies(signals).T, sums / sums.sum(axis=0))


def test_the_stored_forest_answers_as_scikit_learn_does():
    reference = RandomForestClassifier(10, class_weight="balanced", random_state=3)
    new = np.random.default_rng(1).normal(1, 2, (50, 5))
    np.testing.assert_allclose(
        fit_forest(FEATURES, LABELS, n_trees=10, seed=3).probabilities(new),
        reference.fit(FEATURES, LABELS).predict_proba(new),
    )


@pytest.mark.parametrize("child", [0, -1, 10**6], ids=["a loop", "negative", "past the end"])
def test_a_damaged_forest_is_refused(child):
    forest = fit_forest(FEATURES, LABELS, n_trees=2, seed=0)
    children = forest.children.copy()
    children[1, 0] = child
    with pytest.raises(InputError, match="damaged"):
        replace(forest, children=children)


def test_the_map_drops_trials_that_lie_among_the_other_class_and_balances_the_rest():
    place = (np.arange(200) < 80).astype(int)
    features = np.random.default_rng(0).normal(6 * place[:, None], 1, (200, 4))
    labels, strays = place.copy(), np.arange(0, 200, 20)
    labels[strays] = 1 - labels[strays]
    kept = select_trials(features, labels, side=3, seed=0)
    assert not np.isin(kept, strays).any()
    assert np.bincount(labels[kept]).tolist() == [76, 76]


def test_a_map_that_finds_nothing_keeps_every_trial():
    assert len(select_trials(np.ones((20, 3)), np.arange(20) % 2, side=2, seed=0)) == 20
