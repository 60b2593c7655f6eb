import json
import shutil

import numpy as np
import pytest
from matplotlib.image import imread

from bci_online.analysis.evaluation.measures import bits_per_trial
from bci_online.storage.tables import read_table
from tests.analysis.evaluation_data import (
    SHORT_WARMUP,
    TRIAL_S,
    recording,
    shorten_the_sham,
    simulated_study,
)

QUICK = ["--jobs=1", *(f"--set={each}" for each in (*SHORT_WARMUP, "feedback.selection=false"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulated_study(tmp_path_factory.mktemp("study"), sessions=3)


def test_the_tables_follow_from_the_trials_and_cue_seeing_rows_stand_apart(
    cli, folder, tmp_path, monkeypatch
):
    shorten_the_sham(monkeypatch)
    methods = "--methods=sr+cue,none,ea,botda-gl+cue"
    status, printed, _ = cli("evaluate", folder, *QUICK, "--test=3", methods, "--out", tmp_path)
    assert status == 0
    trials, blocks, summary = (
        list(read_table(tmp_path / f"{name}.tsv")) for name in ("trials", "blocks", "summary")
    )

    def hits(method, person, column="decoded"):
        own = [t for t in trials if (t["method"], t["person"]) == (method, person)]
        return [trial[column] == trial["cue"] for trial in own if trial["status"] == "ok"]

    for row in summary:
        people = [np.mean(hits(row["method"], person)) for person in ("01", "02")]
        assert float(row["accuracy"]) == pytest.approx(np.mean(people), abs=1e-6)
        bits = np.mean([bits_per_trial(accuracy, 2) for accuracy in people])
        assert float(row["bits_per_min"]) == pytest.approx(bits * 60 / TRIAL_S, abs=1e-5)
    for row in blocks:
        block = hits(row["method"], row["person"])[12 * (int(row["block"]) - 1) :][:12]
        assert float(row["accuracy"]) == pytest.approx(np.mean(block), abs=1e-6)
    for row in (*summary, *blocks):
        saw_cue = row["method"].endswith("+cue")
        assert row["saw_cue"] == str(saw_cue)
        assert (row["hit_rate"] is not None) == (row["sham_hit_rate"] is not None) == saw_cue

    rankings = json.loads((tmp_path / "evaluation.json").read_text())["rankings"]
    assert set(rankings["cue_blind"]["mean_ranks"]) == {"none", "ea"}
    assert set(rankings["saw_cue"]["mean_ranks"]) == {"sr+cue", "botda-gl+cue"}
    blind, seeing = printed.split("Given the current cue")
    assert "+cue" not in blind
    assert "Sham rate" in seeing
    assert all(imread(tmp_path / f"{n}.png").std() > 0 for n in ("accuracy", "blocks", "ranks"))


def test_bad_recordings_are_named_and_the_other_results_kept(cli, folder, tmp_path):
    data, out = shutil.copytree(folder, tmp_path / "data"), tmp_path / "out"
    recording(data, 1, 1).write_text("damaged")
    recording(data, 2, 3).write_text("damaged")
    status, printed, errors = cli("evaluate", data, *QUICK, "--train=1-2", "--out", out)
    assert (status, "incomplete" in errors) == (1, True)
    training, test = (line for line in printed.splitlines() if line.startswith("FAILED"))
    assert f"Left out of training: {recording(data, 1, 1)}" in training
    assert test.startswith("FAILED (person 02, session 3): sub-02_ses-3_eeg.fif is damaged")
    assert [row["person"] for row in read_table(out / "sessions.tsv")] == ["01"] * 3
    assert len(json.loads((out / "evaluation.json").read_text())["failures"]) == 2


def test_results_are_kept_when_nobody_reads_the_output(spawn, folder, tmp_path):
    process = spawn("evaluate", folder, *QUICK, "--people=1", "--methods=none", "--out", tmp_path)
    process.stdout.close()  # as `| head` does
    process.wait()
    assert [row["method"] for row in read_table(tmp_path / "summary.tsv")] == ["none"]


def test_names_stay_text_in_tables_and_figures(cli, folder, tmp_path):
    config, out = tmp_path / "=$^$.toml", tmp_path / "out"
    config.write_text('extends = "motor-imagery"')
    flags = ["--config", config, "--config=motor-imagery", "--methods=none", "--people=1"]
    assert cli("evaluate", folder, *QUICK, *flags, "--out", out)[0] == 0
    assert "\n'=$^$\t" in (out / "summary.tsv").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--train=1-2 --test=2,3", "share session 2"),
        ("--test=4", "the recordings have 1, 2, 3"),
        ("--train=3-1", "--train names '3-1'"),
        ("--train=1-3", "none to test on"),
        ("--people=7", "01, 02"),
        ("--people=1 --leave-one-out", "needs two people"),
        ("--task=rest", "--task rest"),
        ("--methods=botda", "botda-s, botda-gl"),
        ("--decoders=svm", "csp-lda"),
        ("--config=motor-imagery --config=gait-imagery", "different [events.classes]"),
        ("--pseudo-online=2", "a task of 2.75"),
        ("--scheduler=tcp://127.0.0.1:port", "Give one"),
        ("--set=events.classes={a=7,b=8}", "the file has 1 (16x), 2 (16x)"),
        ("--set=adaptation.warmup_trials=32 --methods=none", "warmup_trials=4"),
    ],
)
def test_bad_input_gets_one_message_and_no_results(cli, folder, tmp_path, flags, said):
    status, printed, errors = cli("evaluate", folder, *QUICK, *flags.split(), "--out", tmp_path)
    assert (status, printed, errors.count("Error:")) == (2, "", 1)
    assert said in errors
    assert not any(tmp_path.iterdir())


def test_a_used_folder_is_kept_and_a_wrong_one_is_named(cli, folder, tmp_path):
    (tmp_path / "summary.tsv").write_text("mine")
    assert cli("evaluate", folder, "--out", tmp_path)[0] == 2
    assert (tmp_path / "summary.tsv").read_text() == "mine"
    assert "holds no recording" in cli("evaluate", tmp_path)[2]
    assert "does not exist" in cli("evaluate", tmp_path / "absent")[2]
