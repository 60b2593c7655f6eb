"""Assisted feedback sees the cue, `decoded` does not, and the sham rate shows the difference."""

import numpy as np
import pytest

from bci_online.adaptation.cue_seeing import CueSeeingDecoder
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.adaptation.sham import sham_hit_rate
from drivers.parts.registry import find, names
from tests.adaptation.simulated import (
    DRIFT,
    QUICK,
    adapter,
    calibrated,
    hit_rate,
    play,
    session,
)

ASSISTED = {"mode": "assisted", **QUICK}
STRONG = ASSISTED | {"selection_grid": (1, 10), "group_lasso": 10, "entropy": 1}


def sham(n_classes, feedback, answers, cues):
    features, every = np.array([answer.features for answer in answers]), np.ones(len(cues), bool)
    settings = AdaptationSettings(), FeedbackSettings(**feedback)
    return sham_hit_rate(*calibrated(n_classes)[:2], *settings, features, cues, every, every)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "keys", [{}, {"update": "block"}, {"method": "botda-gl"}, {"cost": "discriminant"}], ids=str
)
def test_assistance_leaves_decoded_unchanged(keys, n_classes):
    trials = session(45, seed=1, n_classes=n_classes, effect=0.2, drift=DRIFT)
    plain = play(adapter(n_classes, **keys), *trials)
    blind, shown = zip(
        *play(adapter(n_classes, ASSISTED, **keys), *trials, assisted=True), strict=True
    )
    np.testing.assert_equal(blind, plain)
    assert np.isfinite([answer.support for answer in shown]).tolist() == [False] * 20 + [True] * 25


def mean_rates(n_classes, effect, n_sessions):
    """Return cue-blind accuracy, hit rate and sham rate."""
    rates = []
    for seed in range(1, n_sessions + 1):
        windows, cues = session(70, seed=seed, n_classes=n_classes, effect=effect)
        answers = play(adapter(n_classes, ASSISTED), windows, cues, assisted=True)
        blind, shown = zip(*answers, strict=True)
        rates.append(
            [hit_rate(blind, cues), hit_rate(shown, cues), sham(n_classes, ASSISTED, blind, cues)]
        )
    return np.mean(rates, axis=0)


@pytest.fixture(autouse=True)
def fewest_permutations(monkeypatch):
    monkeypatch.setattr("bci_online.adaptation.sham._TRIALS", 0)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_on_signal_free_trials_the_hit_rate_is_the_sham_rate(n_classes):
    accuracy, hits, sham_hits = mean_rates(n_classes, 0, 20)
    assert accuracy == pytest.approx(1 / n_classes, abs=0.06)
    assert hits == pytest.approx(sham_hits, abs=0.05)  # about two standard errors


def test_with_a_weak_signal_the_hit_rate_stands_above_accuracy_and_the_sham_rate():
    accuracy, hits, sham_hits = mean_rates(2, 0.15, 4)
    assert hits > accuracy + 0.05
    assert hits > sham_hits + 0.15


def test_the_sham_rate_is_repeatable_and_needs_a_scored_trial():
    windows, cues = session(40, seed=1)
    blind = play(adapter(), windows, cues)
    assert sham(2, ASSISTED, blind, cues) == sham(2, ASSISTED, blind, cues)
    assert np.isnan(sham(2, ASSISTED, blind[:20], cues[:20]))


def test_a_trial_that_contradicts_its_cue_needs_more_support():
    windows, cues = session(50, seed=1)
    adaptive = adapter(2, STRONG)
    play(adaptive, windows[:40], cues[:40], assisted=True)
    extra = []
    for window, cue in zip(windows[40:], cues[40:], strict=True):
        adaptive.decode(window, clean=False)
        extra.append(adaptive.assist(1 - cue).support - adaptive.assist(cue).support)
    assert np.median(extra) > 0


@pytest.mark.parametrize(
    "method", [name for name in names("adaptation") if find("adaptation", name).has_cue_seeing_form]
)
def test_the_methods_marked_as_cue_seeing_do_lean_toward_the_cue(method):
    decoder, source, training = calibrated()
    windows, cues = session(13, seed=1, effect=0.2)
    settings = AdaptationSettings(method=method, warmup_trials=12), FeedbackSettings(**STRONG)
    chances = []
    for last_cue in (0, 1):
        seeing = CueSeeingDecoder(decoder, source, *settings, training=training)
        for window, cue in zip(windows, [*cues[:-1], last_cue], strict=True):
            answer = seeing.decode_given_cue(window, cue, clean=True)
        chances.append(answer.probabilities[1])
    assert chances[1] > chances[0]
