"""What every adaptation method promises, whatever its mathematics."""

import copy

import numpy as np
import pytest
from scipy.stats import binomtest

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.alignment import Aligner, mean_covariance
from bci_online.adaptation.base import Adaptation
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.contracts import check_part
from drivers.errors import InputError
from drivers.parts import registry
from tests.adaptation.simulated import (
    DRIFT,
    QUICK,
    adapter,
    calibrated,
    hit_rate,
    play,
    session,
)

VARIANTS = {method: {"method": method} for method in registry.names("adaptation")} | {
    "informed": {"masses": "informed"},
    "selected": {"selection": True, **QUICK},
    "aligned": {"align": True},
    "discriminant": {"cost": "discriminant", "entropy": 1},
}
ADAPTING = [name for name in VARIANTS if name != "none"]


def same(answers, others):
    np.testing.assert_array_equal(*([a.probabilities for a in each] for each in (answers, others)))


@pytest.mark.parametrize("update", ["sample", "block"])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", VARIANTS)
def test_an_answer_depends_on_neither_its_own_cue_nor_later_ones(name, n_classes, update):
    windows, cues = session(17, seed=1, n_classes=n_classes, drift=DRIFT)
    keys = {"warmup_trials": 12, "update": update, "block_trials": 3, **VARIANTS[name]}
    usual = play(adapter(n_classes, **keys), windows, cues)
    changed = np.append(cues[:14], (cues[14:] + 1) % n_classes)  # trial 15 ends a block
    same(play(adapter(n_classes, **keys), windows, changed)[:15], usual[:15])


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", ADAPTING)
def test_every_method_recovers_from_drift_and_leaves_the_model_alone(name, n_classes):
    decoder = calibrated(n_classes)[0]
    before = copy.deepcopy(decoder.to_arrays())
    windows, cues = session(120, seed=2, n_classes=n_classes, drift=DRIFT)
    answers = play(adapter(n_classes, update="block", **VARIANTS[name]), windows, cues)
    assert hit_rate(answers, cues, "unadapted_label") < 1 / n_classes + 0.15
    assert hit_rate(answers, cues) > 0.75
    np.testing.assert_equal(decoder.to_arrays(), before)


@pytest.mark.parametrize(
    "name", ["botda-s", "botda-gl", "discriminant", "aligned", "ea", "botda-personal"]
)
def test_signal_free_trials_score_at_chance_even_when_cues_come_in_runs(name):
    hits = []
    for seed in range(4):
        windows, cues = session(80, seed=seed, effect=0, cues=np.arange(80) // 10 % 2)
        answers = play(adapter(**VARIANTS[name]), windows, cues)
        hits += [answer.label == cue for answer, cue in zip(answers, cues, strict=True)][20:]
    assert binomtest(sum(hits), len(hits)).pvalue > 0.01


@pytest.mark.parametrize("name", ["botda-s", "botda-gl", "discriminant", "ea", "botda-personal"])
def test_a_long_run_of_one_cue_is_not_taken_for_drift(name):
    windows, cues = session(80, seed=3, cues=np.append(np.arange(20) % 2, np.ones(60, int)))
    assert hit_rate(play(adapter(**VARIANTS[name]), windows, cues), cues) > 0.85


@pytest.mark.parametrize("name", ["botda-s", "botda-gl", "rpa", "sr", "fotda-s"])
def test_adaptation_begins_when_the_warm_up_ends(name):
    windows, cues = session(11, seed=1, drift=DRIFT)
    answers = play(adapter(warmup_trials=10, method=name), windows, cues)
    plain = play(adapter(method="none"), windows, cues)
    changes = [
        np.abs(a.probabilities - b.probabilities).max() for a, b in zip(answers, plain, strict=True)
    ]
    assert max(changes[:10]) < 1e-12 < changes[10]


@pytest.mark.parametrize("name", ADAPTING)
def test_artifacts_and_broken_windows_get_an_answer_and_teach_nothing(name):
    windows, cues = session(12, seed=1, drift=DRIFT)
    usual, disturbed = (adapter(warmup_trials=10, **VARIANTS[name]) for _ in range(2))
    for each in (usual, disturbed):
        play(each, windows[:10], cues[:10])
    for factor, clean in ((1e4, False), (0, False), (np.nan, True)):
        answer = disturbed.decode(windows[0] * factor, clean=clean)
        assert answer.probabilities.sum() == pytest.approx(1)
        disturbed.learn(0)
    disturbed.skip()
    same(play(disturbed, windows[10:], cues[10:]), play(usual, windows[10:], cues[10:]))


@pytest.mark.parametrize("name", ADAPTING)
def test_no_warm_up_and_a_tiny_memory_still_give_answers(name):
    windows, cues = session(16, seed=1, n_classes=3)
    answers = play(adapter(3, warmup_trials=0, max_trials=4, **VARIANTS[name]), windows, cues)
    np.testing.assert_allclose([answer.probabilities.sum() for answer in answers], 1)


def test_alignment_gives_a_session_the_calibrations_mean_covariance():
    reference = calibrated()[1].reference
    mixing = np.eye(6) + np.random.default_rng(0).normal(0, 0.15, (6, 6))
    windows = 30 * mixing @ session(1000, seed=1)[0]
    aligner = Aligner(reference, 1000)
    aligner.add(windows)
    aligner.fit()
    np.testing.assert_allclose(mean_covariance(aligner.matrix @ windows), reference, atol=0.02)


def test_retraining_without_the_calibration_trials_is_refused():
    with pytest.raises(InputError, match="bci-online evaluate"):
        AdaptiveDecoder(*calibrated()[:2], AdaptationSettings(method="sr"), FeedbackSettings())


@pytest.mark.parametrize("name", registry.names("adaptation"))
def test_it_passes_the_checks_that_a_labs_method_gets(name):
    check_part(registry.find("adaptation", name))


def test_the_checks_catch_a_method_that_changes_the_model():
    class Meddler(Adaptation):
        name = "meddler"

        def fit(self):
            self.source.features[0] += 1

    with pytest.raises(AssertionError, match="must not change"):
        check_part(Meddler)
