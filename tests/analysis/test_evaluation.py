"""What is scored is what a replay would decide, and nothing flatters it."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import calibrate, replay
from bci_online.analysis.evaluation import job
from bci_online.analysis.evaluation.study import evaluate
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from tests.analysis.evaluation_data import (
    RATE_HZ,
    SHORT_WARMUP,
    TRIAL_S,
    TRIALS,
    WARMUP,
    recording,
    save,
    shorten_the_sham,
    simulated_raw,
    simulated_study,
)

SETTINGS = [*SHORT_WARMUP, "feedback.selection=false"]


def study_of(folder, *overrides, **flags):
    study = evaluate(folder, overrides=[*SETTINGS, *overrides], jobs=1, **flags)
    assert not study.failures
    return study


def assert_same_decisions(outcome, folder):
    ours, theirs = outcome.played.decisions, SessionFolder(folder).trials()
    for name in ("trial", "cue", "decoded", "feedback", "status"):
        assert [getattr(d, name) for d in ours] == [getattr(d, name) for d in theirs]
    confidences = [np.nan if d.confidence is None else d.confidence for d in theirs]
    assert [d.confidence for d in ours] == pytest.approx(confidences, abs=1e-5, nan_ok=True)


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    """A flat channel in training; an artifact and a cut last trial in the test session."""
    folder = tmp_path_factory.mktemp("untidy")
    save(simulated_raw(1), recording(folder, 1, 1))
    save(simulated_raw(2).apply_function(lambda x: 0 * x, picks="Cz"), recording(folder, 1, 2))
    raw = simulated_raw(3)
    raw[0, (2 + 15 * TRIAL_S) * RATE_HZ] = 5e-3
    save(raw.crop(tmax=TRIAL_S * (TRIALS - 1) + 2), recording(folder, 1, 3))
    return folder


@pytest.mark.parametrize(
    ("method", "override"),
    [
        *((each, f"adaptation.method={each}") for each in ("none", "botda-gl", "ea", "rpa")),
        ("botda-s", "adaptation.update=block"),
        ("botda-gl+cue", "feedback.mode=assisted"),
    ],
)
def test_decisions_equal_those_of_calibrate_and_replay(
    untidy, tmp_path, monkeypatch, method, override
):
    shorten_the_sham(monkeypatch)
    training = [recording(untidy, 1, 1), recording(untidy, 1, 2)]
    calibrate(training, None, tmp_path / "model", overrides=[*SETTINGS, override])
    summary = replay(recording(untidy, 1, 3), tmp_path / "model", tmp_path / "replay")
    # Beside "none", with which it may share a model.
    study = study_of(untidy, override, test="3", methods=f"none,{method}")

    assert_same_decisions(study.outcomes[-1], tmp_path / "replay")
    assert set(summary["statuses"]) == {"warmup", "ok", "artifact", "incomplete"}
    assert study.summary[method]["accuracy"] == summary["accuracy"]
    assert "Cz (flat)" in study.warnings[0]
    if method.endswith("+cue"):
        assert study.summary[method]["hit_rate"] == summary["assisted_hit_rate"]
        assert study.summary[method]["sham_hit_rate"] == pytest.approx(summary["sham_hit_rate"])


def test_decisions_equal_replay_on_real_eeg(data, tmp_path):
    folder, preset = data / "bci-iv-2b", "motor-imagery-tuned"
    calibrate(folder / "sub-01_ses-3.bdf", preset, tmp_path / "model")
    replay(folder / "sub-01_ses-4.bdf", tmp_path / "model", tmp_path / "replay")
    study = evaluate(folder, people="1", train="3", test="4", configs=[preset], methods="botda-s")
    assert_same_decisions(study.outcomes[0], tmp_path / "replay")


def test_pseudo_online_scores_the_windows_that_a_continuous_replay_decodes(tmp_path):
    folder = simulated_study(tmp_path / "data", people=1, effect=0.15)
    sliding = ["continuous.enabled=true", "continuous.learn_s=20"]
    calibrate(recording(folder, 1, 1), None, tmp_path / "model", overrides=[*SETTINGS, *sliding])
    replay(recording(folder, 1, 2), tmp_path / "model", tmp_path / "replay")
    windows = list(read_table(tmp_path / "replay" / "continuous.tsv"))
    hits = [
        window["decoded"] == trial.cue
        for trial in SessionFolder(tmp_path / "replay").trials()[WARMUP:]
        for window in windows
        if 2.5 <= float(window["time"]) - trial.onset <= 3.5
    ]
    transported, retrained = study_of(
        folder, *sliding, methods="botda-s,fotda-s", pseudo_online_s=3.5
    ).outcomes
    assert transported.slid.windows == len(hits) == 5 * (TRIALS - WARMUP)
    assert transported.slid.accuracy == np.mean(hits) < 1
    assert retrained.slid is None


def test_the_person_left_out_is_decoded_by_a_model_of_the_others(tmp_path):
    folder = simulated_study(tmp_path / "data", people=3, sessions=1)
    som = ["decoder.kind=dwt-forest", "decoder.forest={selection='som', trees=5, map_side=2}"]
    others = [recording(folder, 1, 1), recording(folder, 3, 1)]
    calibrate(others, None, tmp_path / "model", overrides=[*SETTINGS, *som])
    replay(recording(folder, 2, 1), tmp_path / "model", tmp_path / "replay")
    study = study_of(folder, *som, leave_one_out=True, methods="botda-s")
    assert [outcome.person for outcome in study.outcomes] == ["01", "02", "03"]
    assert_same_decisions(study.outcomes[1], tmp_path / "replay")


def test_a_session_of_several_runs_has_one_warm_up(tmp_path):
    for seed, name in enumerate(["ses-1_run-1", "ses-2_run-1", "ses-2_run-2"]):
        save(simulated_raw(seed), tmp_path / f"sub-01_{name}_eeg.fif")
    (outcome,) = study_of(tmp_path, methods="none").outcomes
    assert len(outcome.played.scored) == 2 * TRIALS - WARMUP
    assert outcome.cue_interval_s == TRIAL_S


def test_on_noise_a_hit_rate_is_no_better_than_its_sham_and_accuracy_is_at_chance(
    tmp_path, monkeypatch
):
    shorten_the_sham(monkeypatch)
    folder = simulated_study(tmp_path, effect=0, trials=48)
    leaky = "feedback.group_lasso=10"  # at the default, the cue moves too few trials to show
    summary = study_of(folder, leaky, methods="botda-s,sr,botda-gl+cue,sr+cue").summary
    for label, blind in (("botda-gl+cue", "botda-s"), ("sr+cue", "sr")):
        assert summary[label]["accuracy"] == summary[blind]["accuracy"]
        assert summary[label]["accuracy"] == pytest.approx(0.5, abs=0.15)
        assert summary[label]["hit_rate"] == pytest.approx(
            summary[label]["sham_hit_rate"], abs=0.15
        )
    assert summary["botda-gl+cue"]["hit_rate"] > summary["botda-s"]["accuracy"]


@pytest.mark.parametrize(("effect", "significant"), [(0.5, True), (0, False)])
def test_permuted_labels_tell_a_signal_from_noise(tmp_path, effect, significant):
    folder = simulated_study(tmp_path, effect=effect)
    record = study_of(folder, methods="none", permutations=24).summary["none"]
    assert record["permuted_accuracy"] == pytest.approx(0.5, abs=0.06)
    assert record["permutation_p"] == 1 / 25 if significant else record["permutation_p"] > 0.05


def test_decoders_and_presets_are_compared_side_by_side(tmp_path):
    study = study_of(
        simulated_study(tmp_path, people=1),
        configs=["motor-imagery", "motor-imagery-tuned"],
        decoders="csp-lda,fbcsp-elm",
        methods="none",
    )
    configs = {outcome.row.label: outcome.row.config for outcome in study.outcomes}
    assert len(configs) == 4
    assert configs["motor-imagery/csp-lda: none"].trial.window == (0.5, 2.5)
    tuned = configs["motor-imagery-tuned/fbcsp-elm: none"]
    assert (tuned.decoder.kind, tuned.trial.window[1]) == ("fbcsp-elm", 4)


def test_a_copy_of_a_training_recording_is_not_scored(tmp_path):
    folder = simulated_study(tmp_path, people=1)
    recording(folder, 1, 3).write_bytes(recording(folder, 1, 1).read_bytes())
    study = evaluate(folder, overrides=SETTINGS, methods="none")
    assert [outcome.session for outcome in study.outcomes] == ["2"]
    assert [(f.session, "same signal" in f.message) for f in study.failures] == [("3", True)]


def test_a_failing_method_costs_only_its_own_result(tmp_path, monkeypatch):
    def play(row, *arguments, working=job.play):
        if row.method == "fotda-s":
            raise FloatingPointError("overflow")
        return working(row, *arguments)

    monkeypatch.setattr(job, "play", play)
    folder = simulated_study(tmp_path)
    study = evaluate(folder, overrides=SETTINGS, methods="fotda-s,none,ea", jobs=1)
    assert list(study.summary) == ["none", "ea"]
    assert set(study.rankings[False].mean_ranks) == {"none", "ea"}
    assert [failure[:4] for failure in study.failures] == [
        (person, "2", ("fotda-s",), "FloatingPointError: overflow") for person in ("01", "02")
    ]


def test_gains_and_ranks_compare_only_the_sessions_that_rows_share(tmp_path):
    study = study_of(simulated_study(tmp_path, people=3), methods="none,ea")
    plain, aligned = study.outcomes[:3], study.outcomes[3:5]
    partial = replace(study, outcomes=plain + aligned)
    gains = [b.played.accuracy - a.played.accuracy for a, b in zip(plain, aligned, strict=False)]
    assert partial.summary["ea"]["gain"] == pytest.approx(np.mean(gains))
    assert partial.rankings[False].people == 2
