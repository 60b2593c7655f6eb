"""`preprocess` on a simulated 136-channel session, against what was planted in it."""

import json
import re

import mne
import numpy as np
import pytest

from bci_online.cli.main import main
from bci_online.simulation.inner_speech import simulate_inner_speech
from bci_online.storage.tables import read_table

SESSION = {"trials_per_run": 4, "break_s": 1, "rate_hz": 512}
# The cue of run 1 is the only one that its run lacks; those of run 3 could be swapped.
RESTORABLE = {(14, 1), (42, 2), (31, 1), (44, 6), (45, 7), (46, 14), (16, 2), (23, 1)}
AMBIGUOUS = {(32, 3), (34, 3)}
DIRECTIONS = {31: "up", 32: "down", 33: "right", 34: "left"}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inner-speech")
    path, out = folder / "a&b's.bdf", folder / "out"
    planted = simulate_inner_speech(path, delete=RESTORABLE | AMBIGUOUS, **SESSION)
    settings = ["--set", "preprocess.trials_per_run=4", "--set", "preprocess.ica_components=20"]
    with pytest.raises(SystemExit, match="0"):
        main(["preprocess", str(path), "--out", str(out), *settings])
    return path, planted, out


def test_planted_faults_are_restored_flagged_or_left_unknown(session):
    _, planted, out = session
    summary = json.loads((out / "summary.json").read_text())
    rows = list(read_table(out / "events.tsv"))
    cues = [event for event in planted.events if event.code in DIRECTIONS]
    unknowable = [cue for cue in cues if cue in planted.deleted and cue.code != 31]

    restored = [repair for repair in summary["repairs"] if repair["outcome"] == "restored"]
    assert sorted(repair["code"] for repair in restored) == sorted(c for c, _ in RESTORABLE)
    assert len(summary["repairs"]) == len(planted.deleted)  # event 65536 leaves no trace
    assert [row["cue"] for row in rows] == [
        None if cue in unknowable else DIRECTIONS[cue.code] for cue in cues
    ]
    assert summary["unknown_cues"] == [cues.index(cue) + 1 for cue in unknowable]
    assert [row["condition"] for row in rows[::4]] == [
        "pronounced",
        *["inner"] * 2,
        *["visualized"] * 2,
    ]
    onsets_s = [event.time_s for event in planted.events if event.code == 42]
    assert [float(row["onset"]) for row in rows] == pytest.approx(onsets_s, abs=2 / 512)

    assert [int(row["trial"]) for row in rows if row["emg"] == "1"] == planted.mouth_trials
    assert summary["emg"]["flagged"] == planted.mouth_trials[4:] != []


def test_epochs_are_the_brain_signal_without_blinks_and_mouth(session, tmp_path):
    path, planted, out = session
    ours = mne.read_epochs(out / "eeg-epo.fif", verbose="error")
    assert ours.get_data().shape == (20, 128, 1153)
    assert (len(ours["inner"]), len(ours["up"]), len(ours["unknown"])) == (8, 5, 2)
    simulate_inner_speech(tmp_path / "brain.bdf", artifacts=False, **SESSION)
    (brain, _), (dirty, exg) = (by_mne(each, ours) for each in (tmp_path / "brain.bdf", path))

    saved = mne.read_epochs(out / "exg-epo.fif", verbose="error").get_data()
    np.testing.assert_allclose(saved, exg, atol=0.3e-6)
    times_s = ours.events[:, :1] / 512 + ours.times
    blinking = (np.abs(times_s[..., None] - planted.blinks_s) < 0.15).any(axis=-1)
    speaking = np.isin(np.arange(1, 21), planted.mouth_trials)[:, None] & ~blinking
    before, after = ((each - brain).swapaxes(0, 1) for each in (dirty, ours.get_data()))
    for moments in (blinking, speaking):
        artifact, error = before[:, moments].ravel(), after[:, moments].ravel()
        assert abs(error @ artifact / (artifact @ artifact)) < 0.1  # the amplitude that is left
    assert np.corrcoef(ours.get_data().ravel(), brain.ravel())[0, 1] > 0.95


def by_mne(path, ours):
    """The published steps before ICA, on the whole file: the cap's epochs, and the others."""
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_bdf(path, preload=True).set_eeg_reference(["EXG1", "EXG2"])
        data = raw.filter(0.5, 100).notch_filter(50).get_data("eeg")
    cuts = np.stack([data[:, start : start + 2305 : 2] for start in ours.events[:, 0]])
    return cuts[:, :128], cuts[:, 128:]


def test_report_holds_every_figure_and_keeps_the_files_name_as_text(session):
    *_, out = session
    page = (out / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 6
    assert "a&amp;b&#39;s.bdf" in page
    assert "it could be down or left" in page
    baseline = mne.read_epochs(out / "baseline-epo.fif", verbose="error")
    assert baseline.get_data().shape == (1, 136, 3841)  # as the dataset's own baseline files
    assert len(mne.preprocessing.read_ica(out / "eeg-ica.fif", verbose="error").exclude) == 2
