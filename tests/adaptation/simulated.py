"""Trial windows of six sources, whose power varies by trial, by class and by day."""

from functools import cache

import numpy as np

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.calibration import train
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.decoding.csp_lda import CspLda

DRIFT = np.array([-0.9, 0.6, 0.3, 0, 0.2, -0.2])  # log gains: every trial looks like class 0
QUICK = {"selection_subsets": 3, "selection_grid": (0.1, 1)}


def session(n_trials, *, seed, n_classes=2, effect=0.7, drift=0, cues=None):
    """Return windows and cues. Class k lowers the log amplitude of source k by `effect`."""
    rng = np.random.default_rng(seed)
    if cues is None:
        rounds = [rng.permutation(2 * n_classes) for _ in range(n_trials // n_classes + 1)]
        cues = np.concatenate(rounds)[:n_trials] % n_classes
    gains = rng.normal(0, 0.2, (n_trials, 6)) + drift
    gains[np.arange(n_trials), cues] -= effect
    return np.exp(gains)[:, None, :, None] * rng.normal(size=(n_trials, 1, 6, 100)), cues


@cache
def calibrated(n_classes=2, n_trials=60):
    """Return the decoder, its source domain and the trials behind them."""
    decoder, training = CspLda(), session(n_trials, seed=0, n_classes=n_classes)
    return decoder, train(decoder, [training], AdaptationSettings()), training


def adapter(n_classes=2, feedback=None, **keys):
    decoder, source, training = calibrated(n_classes)
    settings = AdaptationSettings(**keys), FeedbackSettings(**feedback or {})
    return AdaptiveDecoder(decoder, source, *settings, training=training)


def play(adaptive, windows, cues, *, assisted=False):
    """Return each trial's answer: the cue-blind one, or that and the assisted one."""
    answers = []
    for window, cue in zip(windows, cues.tolist(), strict=True):
        blind = adaptive.decode(window, clean=True)
        answers.append((blind, adaptive.assist(cue)) if assisted else blind)
        adaptive.learn(cue)
    return answers


def hit_rate(answers, cues, field="label"):
    """Score the trials after the default warm-up."""
    return np.mean((np.array([getattr(answer, field) for answer in answers]) == cues)[20:])
