"""BOTDA on any features."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from bci_online.adaptation.estimator import BackwardTransport
from bci_online.adaptation.sinkhorn import import_pot


def day(seed, shift=0.0):
    labels = np.arange(60) % 2
    features = np.random.default_rng(seed).normal(size=(60, 4))
    features[:, 0] += 4 * labels + shift
    return features, np.array(["left", "right"])[labels]


def test_the_map_agrees_with_pot():
    (source, labels), (new, _) = day(0), day(1, 5)
    median = np.quantile(cdist(new, source, "sqeuclidean"), 0.5, method="higher")
    pot = import_pot().da.SinkhornTransport(reg_e=0.1 * median, max_iter=10_000)
    moved = BackwardTransport().fit(source, labels).transform(new)
    np.testing.assert_allclose(moved, pot.fit(Xs=new, Xt=source).transform(Xs=new), atol=1e-4)


def test_in_a_pipeline_it_undoes_a_drift_that_defeats_the_classifier():
    alone = LinearDiscriminantAnalysis().fit(*day(0))
    piped = make_pipeline(BackwardTransport(), LinearDiscriminantAnalysis()).fit(*day(0))
    np.testing.assert_array_equal(piped[-1].coef_, alone.coef_)
    assert alone.score(*day(1, 5)) < 0.6 and piped.score(*day(1, 5)) > 0.9


def test_given_cues_it_draws_each_cues_trials_together():
    transport, (new, cues) = BackwardTransport(group_lasso=5).fit(*day(0)), day(1, 5)
    plain, grouped = transport.transform(new), transport.transform_given_cues(new, cues)
    assert not np.allclose(plain, grouped, atol=0.01)
    assert grouped[cues == "left"].std(axis=0).sum() < plain[cues == "left"].std(axis=0).sum()


def test_one_row_is_left_alone_and_wrong_features_are_refused():
    transport, new = BackwardTransport().fit(*day(0)), day(1)[0]
    np.testing.assert_array_equal(transport.transform(new[:1]), new[:1])
    with pytest.raises(ValueError, match="4 features"):
        transport.transform(new[:, :3])
