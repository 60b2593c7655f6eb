import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

from bci_online.analysis.evaluation import measures
from bci_online.analysis.evaluation.ranking import rank


def test_intervals_match_worked_examples():
    assert measures.wilson_interval(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    half = 4.303 * 0.1 / math.sqrt(3)
    assert measures.mean_interval([0.6, 0.7, 0.8]) == pytest.approx((0.7 - half, 0.7 + half), 1e-4)


def test_two_people_who_happen_to_gain_the_same_give_no_interval_of_zero_width():
    assert np.isnan(measures.mean_interval([0.79 - 0.78, 0.61 - 0.60])).all()


@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("abc"))))
def test_kappa_matches_scikit_learn(pairs):
    cues, answers = zip(*pairs, ("a", "a"), ("b", "c"), strict=True)
    assert measures.kappa(cues, answers) == pytest.approx(cohen_kappa_score(cues, answers))


@pytest.mark.parametrize(
    ("accuracy", "classes", "bits"), [(1, 4, 2), (0.9, 2, 0.531), (0.5, 4, 0.2075), (0.1, 2, 0)]
)
def test_information_follows_wolpaw_and_being_wrong_earns_none(accuracy, classes, bits):
    assert measures.bits_per_trial(accuracy, classes) == pytest.approx(bits, abs=1e-4)


def test_a_permutation_p_counts_ties_and_is_never_zero():
    assert measures.permutation_p(0.7, [0.5, 0.7, 0.8, 0.6]) == 3 / 5
    assert measures.permutation_p(1.0, [0.5] * 19) == 1 / 20


def test_friedman_and_nemenyi_match_a_worked_example():
    ranking = rank("abc", np.tile([0.6, 0.8, 0.7], (6, 1)))
    assert ranking.mean_ranks == {"b": 1, "c": 2, "a": 3}
    assert ranking.friedman_p == pytest.approx(math.exp(-12 / 2))  # 12, on 2 degrees of freedom
    # 2.343 is Demsar's tabulated value for three classifiers.
    assert ranking.critical_difference == pytest.approx(2.343 * math.sqrt(12 / 36), abs=1e-3)
    assert [pair[:2] for pair in ranking.differing] == [("b", "a")]


def test_two_rows_get_the_exact_sign_test():
    assert rank("ab", np.tile([0.6, 0.8], (5, 1))).friedman_p == 2 / 2**5


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_rows_that_always_tie_do_not_differ(labels):
    ranking = rank(labels, np.ones((4, len(labels))))
    assert (ranking.friedman_p, ranking.differing) == (1, [])
