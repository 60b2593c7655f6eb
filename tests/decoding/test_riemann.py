"""Tangent features, their running centre, and the regression on them."""

import numpy as np
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace as Theirs
from sklearn.linear_model import Ridge

from bci_online.decoding import ridge, tangent
from bci_online.decoding.folds import stretches
from bci_online.decoding.riemann import Riemann
from tests.decoding.signals import make_windows


def test_features_are_pyriemanns_tangent_vectors_with_their_size_tamed(monkeypatch):
    monkeypatch.setattr(tangent, "_SHRINKAGE", 0)
    monkeypatch.setattr(tangent, "_MEAN_STEPS", 20)
    windows = make_windows()[0]
    features, centre = Riemann().centred(windows)
    matrices = windows[:, 0] @ windows[:, 0].mT / windows.shape[-1]
    np.testing.assert_allclose(centre[0, 0], mean_riemann(matrices), atol=1e-6)
    theirs = Theirs().fit_transform(matrices)
    theirs /= np.sqrt(np.sqrt(np.mean(theirs**2, axis=1, keepdims=True)))
    np.testing.assert_allclose(features, theirs, atol=1e-6)


def followed(decoder, windows):
    recentring = decoder.recentring(60)
    for window in windows:
        recentring.add(window)
    return recentring


def test_recentring_undoes_any_gain():
    decoder, windows = Riemann().fit(*make_windows()), make_windows(seed=1)[0]
    usual, large = (followed(decoder, g * windows).features(g * windows[0]) for g in (1, 300))
    np.testing.assert_allclose(usual, large, atol=1e-6)


def test_a_dropped_channel_is_ignored_and_its_return_finds_the_centre_kept():
    decoder, (windows, labels) = Riemann().fit(*make_windows()), make_windows(seed=1)
    recentring = followed(decoder, windows)
    before, spoiled = recentring.features(windows[0]), windows.copy()
    spoiled[:, :, 0] = 1e5
    recentring.drop([0])
    features = np.array([recentring.features(window) for window in spoiled])
    np.testing.assert_array_equal(features[0], recentring.features(windows[0]))
    assert np.mean(decoder.classify(features).argmax(axis=1) == labels) > 0.9
    recentring.drop([])
    np.testing.assert_array_equal(recentring.features(windows[0]), before)


def test_the_regression_is_scikit_learns_ridge_with_balanced_classes():
    rng, labels = np.random.default_rng(0), (np.arange(45) % 3 == 0).astype(int)
    for columns in (5, 80):
        design = rng.normal(size=(45, columns)) + labels[:, None]
        fitted = ridge.regress([design], np.zeros((45, 2)), labels, stretches(labels))
        masses = (45 / 2 / np.bincount(labels))[labels]
        size = masses @ np.square(design - np.average(design, 0, masses)).sum(axis=1) / 45
        fits = [
            Ridge(size / variance).fit(design, ridge.indicators(labels, 2), masses)
            for variance in ridge._VARIANCES
        ]
        assert any(
            np.allclose(fit.coef_.T, fitted.weights) and np.allclose(fit.intercept_, fitted.bias)
            for fit in fits
        )


def test_a_prior_carries_a_calibration_whose_own_trials_tell_nothing():
    prior = Riemann().fit(*make_windows()).to_arrays()
    windows, labels = make_windows(seed=1, per_class=6)
    blank = windows[labels == 0].repeat(2, axis=0), labels  # each window under both labels
    centre = [prior["centre"]]
    features = Riemann().centred(blank[0])[0] / 10
    test = make_windows(seed=2)
    assert Riemann(prior=prior).fit_centred(features, labels, centre).score(*test) > 0.9
    assert np.allclose(Riemann().fit_centred(features, labels, centre).predict_proba(test[0]), 0.5)
