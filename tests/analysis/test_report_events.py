"""What a report and an export say of a bad day, of moving feedback, and of a resumed session."""

import json
import shutil
import subprocess
import sysconfig

import mne_bids
import numpy as np
import pytest

from bci_online import calibrate, load_config, replay
from bci_online.analysis.report import write_calibration_report, write_session_report
from bci_online.analysis.report.features import Plane
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import read_recording
from drivers.source import Block
from tests.analysis.visit_data import (
    INFO,
    RATE_HZ,
    TRIAL_S,
    TRIALS,
    Page,
    edit_json,
    live_visit,
    planted,
    planted_model,
)

COMMANDS = """time	command	outcome	class	reason
30	start	sent	left	n/a
32	stop	sent	left	n/a
40	start	withheld	right	stale signal
50	start	failed	right	COM7 of amp.invalid is gone
"""


def percent(share):
    return f"{round(100 * share, 1):g}%"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return planted_model(tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def bad_day(model, tmp_path_factory):
    """Two runs as one session. In the second, a trial loses 4 samples, and then Cz goes flat."""
    folder = tmp_path_factory.mktemp("bad")
    whole = read_recording(planted(folder / "clean.bdf", 2))
    (data, status), cut = whole.read(0, whole.n_samples), RATE_HZ * (3 + TRIAL_S)
    data[1, 60 * RATE_HZ :] = 0
    with BdfWriter(folder / "run2.bdf", INFO) as writer:
        writer.write(Block(data[:, :cut], status[:cut]))
        writer.write(Block(data[:, cut + 4 :], status[cut + 4 :], lost_before=4))
    runs = [planted(folder / "run1.bdf", 1), folder / "run2.bdf"]
    replay(runs, model, folder / "day", overrides=["feedback.display=bar"])
    (folder / "day/commands.tsv").write_text(COMMANDS)
    return folder / "day"


def test_the_report_names_runs_electrodes_marked_trials_and_withheld_commands(bad_day):
    text = Page(write_session_report(bad_day)).text
    for words in (
        "2 runs as one session run1.bdf, run2.bdf",
        "Decoding went on without 1 electrode",
        "Cz (flat)",
        "1 scored trial lost a few samples",
        "4 samples lost",
        "1 commands sent 1 withheld",
        "withheld from the device: stale signal (1)",
    ):
        assert words in text
    assert "Not shown" not in text


def test_the_hit_rate_stands_beside_its_chance_level_even_after_a_kill(bad_day, tmp_path):
    online = json.loads((bad_day / "summary.json").read_text())["online"]
    killed = shutil.copytree(bad_day, tmp_path / "day", ignore=shutil.ignore_patterns("summary*"))
    hit, chance = (percent(online[key]) for key in ("hit_rate", "chance_hit_rate"))
    for folder in (bad_day, killed):
        assert f"{hit} hit rate by chance {chance}" in Page(write_session_report(folder)).text


def test_adaptation_is_compared_with_no_adaptation_and_with_plain_recentring(bad_day):
    rows = [row for row in read_table(bad_day / "trials.tsv") if row["status"] == "ok"]
    text = Page(write_session_report(bad_day)).text
    for column, name in (("unadapted", "features, unadapted"), ("recentred", "Plain recentring")):
        assert f"{name} {percent(np.mean([row[column] == row['cue'] for row in rows]))}" in text
    assert "refitted" not in text


def test_the_export_holds_joined_runs_as_one_recording_with_what_happened(bad_day, tmp_path, cli):
    root = tmp_path / "bids"
    assert cli("export", bad_day, "--bids", root, "--anonymise")[0] == 0
    (path,) = mne_bids.find_matching_paths(root, suffixes="eeg", extensions=".vhdr")
    runs = [read_recording(bad_day.with_name(f"run{n}.bdf")) for n in (1, 2)]
    np.testing.assert_allclose(
        1e6 * mne_bids.read_raw_bids(path, verbose="error").get_data(INFO.channels),
        np.hstack([run.read(0, run.n_samples)[0] for run in runs]),
    )
    events = list(read_table(next(root.rglob("*_events.tsv"))))
    trials = [event for event in events if event["trial"]]
    assert [event["trial"] for event in trials] == [str(n + 1) for n in range(2 * TRIALS)]
    assert trials[TRIALS + 1]["samples_lost"] == "4"
    assert trials[-1]["without"] == "Cz"
    assert "hit" in {event["outcome"] for event in trials}
    assert {(event["trial_type"], event["detail"]) for event in events} >= {
        ("electrode_dropped", "Cz: flat"),
        ("command_withheld", "start right: stale signal"),
        ("command_failed", "start right"),
    }
    if validator := shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts")):
        result = subprocess.run([validator, root], capture_output=True, encoding="utf-8")
        assert result.returncode == 0, result.stdout + result.stderr


def test_a_visit_that_grew_after_its_export_is_not_exported_again(bad_day, model, tmp_path, cli):
    replay(bad_day.with_name("run1.bdf"), model, tmp_path / "first")
    assert cli("export", tmp_path / "first", "--bids", tmp_path / "bids")[0] == 0
    status, _, error = cli("export", bad_day, "--bids", tmp_path / "bids")
    assert status == 2
    assert "holds only a part" in error
    assert len(list(tmp_path.glob("bids/*/*"))) == 1


def test_a_resumed_calibration_run_is_one_visit_with_its_date_and_lost_codes(tmp_path, cli):
    folder = SessionFolder.reserve(tmp_path / "run")
    for part in (1, 2):
        planted(folder.file("eeg.bdf", part), part)
        facts = {"started": "2030-03-04T10:00:00Z", "trials_planned": 60, "simulated": True}
        SessionFolder.create(
            folder.path, "calibration", load_config(), INFO, part=part, facts=facts
        )
    ending = {"cues": 2 * TRIALS, "codes_lost": 3, "stopped_early": "the operator stopped it"}
    folder.write_json("summary.json", {"format_version": 1, **ending})
    model = calibrate(folder.recording())
    for page in (
        write_calibration_report(model, tmp_path / "c.html", [folder.recording()]),
        write_session_report(folder.path),
    ):
        for words in (
            *("2030-03-04", "3 trigger codes never reached", "Its 2 parts count as one"),
            "stopped early, after 48 of 60 trials: the operator stopped it",
            *("The EEG is simulated", f"from all {2 * TRIALS} trials"),
        ):
            assert words in Page(page).text
    assert cli("report", folder.path, "--progress")[0] == 0
    (visit,) = read_table(folder.path / "progress.tsv")
    assert visit["attempts"] == str(2 * TRIALS)


def test_self_paced_figures_come_with_the_curve_for_choosing_a_threshold(tmp_path):
    model = planted_model(tmp_path, "events.classes={move=1, rest=2}")
    folder = live_visit(tmp_path / "day", model, 1, "evidence.enabled=true", "evidence.rest=rest")
    paced = json.loads((folder / "summary.json").read_text())["self_paced"]
    text = Page(write_session_report(folder)).text
    assert f"{percent(paced['hit_rate'])} attempts hit by chance" in text
    assert f"{paced['false_activations_per_min']:.1f} false activations a minute" in text
    assert f"{paced['median_delay_s']:.1f} s median delay" in text
    assert "Attempts hit against false activations" in text
    assert len(paced["curve"]) > 3
    for point in paced["curve"]:
        assert f"{point['threshold']:g} {percent(point['hit_rate'])}" in text

    edit_json(folder / "summary.json", self_paced=dict.fromkeys(paced) | {"curve": []})
    assert "No threshold can be compared" in Page(write_session_report(folder)).text


def test_the_starters_data_is_credited(tmp_path):
    recording = planted(tmp_path / "day.bdf", 1)
    replay(recording, "starter", tmp_path / "day")
    text = Page(write_session_report(tmp_path / "day")).text
    assert "PhysioNet" in text
    assert "Calibration None of this participant" in text
    assert "CSP patterns" not in text
    folder = SessionFolder(tmp_path / "day")
    model, features = folder.model(), folder.features(TRIALS)[0]
    sides = Plane(model).project(features)[:, 0] > Plane(model).boundary
    np.testing.assert_array_equal(sides, model.decoder.classify(features).argmax(axis=1))
    assert "Not shown" not in text
