import numpy as np
import pytest
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_online.decoding.csp_lda import CspLda
from bci_online.decoding.lda import fit_lda
from drivers.errors import InputError
from tests.decoding.signals import make_windows


def test_features_are_those_of_mne():
    windows, labels = make_windows(channels=8)
    windows -= windows.mean(axis=-1, keepdims=True)
    ours = CspLda(n_filters=6, shrinkage=0).fit(windows, labels).transform(windows)
    theirs = CSP(n_components=6, log=True).fit_transform(windows[:, 0], labels)
    np.testing.assert_allclose(ours, theirs, atol=0.001)  # MNE divides by one sample fewer


def test_each_band_gets_the_filters_it_would_get_alone():
    windows, labels = make_windows(bands=3)
    alone = [CspLda().fit(windows[:, [b]], labels).transform(windows[:, [b]]) for b in range(3)]
    np.testing.assert_allclose(CspLda().fit(windows, labels).transform(windows), np.hstack(alone))


@pytest.mark.parametrize(
    "mixing",
    [np.eye(5) - 1 / 5, np.diag([1, 1, 1, 1, 0]), np.eye(5)[[0, 1, 2, 3, 0]]],
    ids=["average reference", "flat channel", "copied channel"],
)
def test_there_are_no_more_filters_than_the_rank(mixing):
    windows, labels = make_windows()
    decoder = CspLda(n_filters=6).fit(mixing @ windows, labels)
    assert decoder.spatial_filters().shape == (1, 4, 5)
    assert decoder.transform(mixing @ windows).min() > -5  # none is the power of rounding noise


def test_with_more_classes_each_gets_a_filter_of_its_own():
    windows, labels = make_windows(4)
    features = CspLda(n_filters=4).fit(windows, labels).transform(windows)
    np.testing.assert_array_equal(features.argmax(axis=1), labels)


def test_a_flat_recording_is_refused():
    windows, labels = make_windows()
    with pytest.raises(InputError, match="flat"):
        CspLda().fit(0 * windows, labels)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_lda_gives_the_probabilities_of_scikit_learn(n_classes):
    labels = np.arange(40) % n_classes
    features = np.random.default_rng(0).normal(labels[:, None] / 3, 1, (40, 6))
    reference = LinearDiscriminantAnalysis("lsqr", "auto").fit(features, labels)
    ours = fit_lda(features, labels).probabilities(features)
    np.testing.assert_allclose(ours, reference.predict_proba(features))
