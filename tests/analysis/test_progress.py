"""A course of visits: each counted once, in the progress report and in the export."""

import json
import os
import shutil

import pytest

from bci_online import replay
from bci_online.analysis.report.progress.visit import movements_of
from bci_online.config.load import load_config
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from tests.analysis.visit_data import (
    TRIAL_S,
    TRIALS,
    Page,
    edit_json,
    false_start,
    live_visit,
    planted_model,
)

NOTE = "=tired; <b>spasticity</b> after run 2"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return planted_model(tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def course(model, tmp_path_factory):
    """Three visits with a growing, ever more one-sided ERD, among folders that are no visits."""
    study = tmp_path_factory.mktemp("course")
    side = "participant.affected_side=right"
    first = live_visit(study / "c-first", model, 1, "participant.id=P02", opposite=0.3, same=0.3)
    live_visit(study / "b-second", model, 2, "participant.id=p02", side, opposite=0.5, same=0.25)
    last = live_visit(study / "a-third", model, 3, "participant.id=P02", opposite=0.7)
    SessionFolder(last).add_note(NOTE)
    replay(last / "eeg.bdf", model, study / "again", overrides=["adaptation.method=ea"])
    copied = shutil.copy(first / "eeg.bdf", tmp_path_factory.mktemp("elsewhere") / "renamed.bdf")
    replay(copied, model, study / "of-a-copy", overrides=["participant.id=P02"])
    shutil.copytree(first, study / "z-backup")
    false_start(study / "oops", first)
    return study


@pytest.fixture
def study(course, tmp_path):
    return shutil.copytree(course, tmp_path / "study")


def progress(cli, folder, *flags):
    assert cli("report", folder, "--progress", *flags)[0] == 0
    return Page(folder / "progress.html"), list(read_table(folder / "progress.tsv"))


def test_replays_copies_and_false_starts_are_no_visits_and_letter_case_is_no_person(study, cli):
    page, rows = progress(cli, study)
    assert [row["folder"] for row in rows] == ["c-first", "b-second", "a-third"]
    assert {(row["participant"], row["affected_side"]) for row in rows} == {("P02", "right")}
    for words in (
        "3 visits",
        "again is not counted: it replays the recording of a-third",
        "of-a-copy is not counted: it replays the recording of c-first",
        "z-backup is not counted: it is a copy of c-first",
        "oops is not counted: it is a false start",
    ):
        assert words in page.text


def test_the_erd_has_the_planted_size_and_side_for_each_hand(study, cli):
    page, rows = progress(cli, study)
    for hand in ("left", "right"):
        sizes, same, laterality = (
            [float(row[f"{column}_{hand}"]) for row in rows]
            for column in ("erd", "erd_same_side", "laterality")
        )
        assert sizes == pytest.approx([0.3, 0.5, 0.7], abs=0.1)
        assert same == pytest.approx([0.3, 0.25, 0], abs=0.15)
        assert laterality == pytest.approx([0, 0.33, 1], abs=0.25)
    assert "The ERD opposite the right hand (affected) grew" in page.text
    assert "left hand (unaffected)" in page.text


def test_the_dose_and_the_notes_stand_on_the_page_and_in_the_table(study, cli):
    edit_json(study / "a-third/summary.json", activations=9)
    (study / "a-third/commands.tsv").write_text(
        "command\toutcome\nstart\tsent\nstop\tsent\nstart\twithheld\npulse\tsent\n"
    )
    page, (*_, last) = progress(cli, study)
    assert (last["attempts"], last["attempts_right"]) == (str(TRIALS), str(TRIALS // 2))
    assert float(last["minutes_in_trials"]) == pytest.approx(TRIALS * TRIAL_S / 60)
    assert (last["activations"], last["device_movements"]) == ("9", "2")
    assert last["notes"].endswith(NOTE)
    assert NOTE in page.text
    assert f"{3 * TRIALS} attempts" in page.text


def test_a_lost_recording_costs_only_that_visits_erd(study, cli):
    (study / "b-second/eeg.bdf").unlink()
    page, rows = progress(cli, study)
    assert [row["erd_left"] is None for row in rows] == [False, True, False]
    assert rows[1]["accuracy"]
    assert "Visit 2 has no ERD" in page.text


def test_a_rehearsal_is_kept_apart_from_real_visits_and_labelled_in_the_export(study, cli):
    edit_json(study / "b-second/session.json", simulated=True)
    page, rows = progress(cli, study)
    assert [(row["visit"], row["simulated"]) for row in rows] == [
        *(("1", "False"), ("2", "False"), ("1", "True"))
    ]
    assert "p02 (simulated)" in page.text
    assert cli("export", study, "--bids", study.parent / "bids")[0] == 0
    sidecars = sorted((study.parent / "bids").rglob("*_eeg.json"))
    assert ["acq-simulated" in path.name for path in sidecars] == [False, True, False]
    assert json.loads(sidecars[1].read_text())["BciOnline"]["simulated"] is True


def test_one_visit_has_a_progress_report_and_a_labs_own_table_is_kept(study, cli):
    assert len(progress(cli, study / "c-first")[1]) == 1
    (study / "progress.tsv").write_text("mine")
    status, _, error = cli("report", study)
    assert (status, (study / "progress.tsv").read_text()) == (2, "mine")
    assert "not a bci-online table" in error


def test_another_participants_model_gets_a_line(tmp_path, cli):
    model = planted_model(tmp_path, "participant.id=P01")
    for day, name in enumerate(("p01", "P07"), 1):
        folder = live_visit(tmp_path / "study" / name, model, day, f"participant.id={name}")
        assert cli("report", folder)[0] == 0
        assert ("another participant, P01" in Page(folder / "report.html").text) == (name == "P07")
    assert "Visit 1 used the model of another participant" in progress(cli, folder)[0].text


def test_the_export_holds_each_visit_once_whenever_its_replay_is_given(study, tmp_path, cli):
    root = tmp_path / "bids"
    status, _, error = cli("export", study, "--bids", root)
    assert status == 0
    assert "false start" in error
    expected = [f"sub-P02/ses-0{n}" for n in (1, 2, 3)]
    assert sorted(path.relative_to(root).as_posix() for path in root.glob("*/*")) == expected
    assert cli("export", study / "again", "--bids", root)[0] == 2
    assert cli("export", study / "oops", "--bids", root)[0] == 2
    assert cli("export", study / "oops", "--bids", root, "--false-starts")[0] == 0
    assert len(list(root.glob("*/*"))) == 4


def test_no_folder_of_an_export_is_for_its_owner_alone(study, tmp_path, cli, monkeypatch):
    """On Windows, files that were made in such a folder stay private when they are moved out."""
    modes, mkdir = [], os.mkdir

    def noting(path, mode=0o777, **options):
        modes.extend([mode] * (tmp_path.name in str(path)))
        mkdir(path, mode, **options)

    monkeypatch.setattr(os, "mkdir", noting)
    assert cli("export", study / "c-first", "--bids", tmp_path / "bids")[0] == 0
    assert set(modes) == {0o777}


@pytest.mark.parametrize(
    ("classes", "hands"),
    [
        ("left_hand=1, RightHand=2", ["left", "right"]),
        ("move=1, rest=2", ["right"]),
        ("left_foot=1, feet=2", [None, None]),
        ("walk=1, relax=2", [None]),
        ("up=1, down=2, left=3, right=4", [None] * 4),
    ],
)
def test_only_a_hands_class_is_given_a_side(classes, hands):
    config = load_config(None, [f"events.classes={{{classes}}}"])
    assert [movement.hand for movement in movements_of(config, "right").values()] == hands


def test_a_model_from_a_folder_of_visits_is_reported_from_that_persons_alone(study, model, cli):
    live_visit(study / "d-other", model, 9, "participant.id=P09")
    out = study.parent / "p02.bci"
    assert cli("calibrate", study, "--set", "participant.id=p02", "--out", out)[0] == 0
    text = Page(out.with_name("p02-report.html")).text
    assert "recorded on 2030-01-01, 2030-01-02, 2030-01-03" in text
    assert "2030-01-09" not in text
    assert "Not shown" not in text
