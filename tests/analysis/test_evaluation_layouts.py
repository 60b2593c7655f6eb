"""Folders and BIDS roots, and who is trained and tested on what."""

import mne_bids
import pytest

from bci_online.analysis.evaluation.dataset import find_recordings
from bci_online.analysis.evaluation.splits import make_splits
from bci_online.analysis.evaluation.study import evaluate
from drivers.errors import InputError
from tests.analysis.evaluation_data import SHORT_WARMUP, simulated_raw, simulated_study

FLAGS = {"methods": "none", "overrides": SHORT_WARMUP, "jobs": 1}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("sub-2_ses-10.bdf sub-2_ses-9.bdf sub-2_ses-9.fif notes.txt", {"2": {"9": 1, "10": 1}}),
        ("sub-1_run-1_eeg.edf sub-1_run-2_eeg.edf", {"1": {"1": 1, "2": 1}}),
        ("sub-1_ses-a_run-1.set sub-1_ses-a_run-2.set sub-1_ses-b.set", {"1": {"a": 2, "b": 1}}),
        ("sub-1/day1.bdf sub-1/day2/eeg.bdf", {"1": {"day1": 1, "day2": 1}}),
        ("sub-1_ses-1_split-01_eeg.fif sub-1_ses-1_split-02_eeg.fif", {"1": {"1": 1}}),
        ("p1/mon.bdf p1/tue/eeg.bdf p1/._mon.bdf", {"p1": {"mon": 1, "tue": 1}}),
        ("p1_day1_raw.fif p2_day1.vhdr p2_day1.eeg", {"p1": {"day1": 1}, "p2": {"day1": 1}}),
        ("S001R04.edf S001R08.edf", {"S001": {"04": 1, "08": 1}}),
        ("day1.bdf day2/eeg.bdf derivatives/day1.bdf", {"lab": {"day1": 1, "day2": 1}}),
    ],
)
def test_people_and_sessions_are_read_from_the_paths(tmp_path, files, expected):
    for path in map((tmp_path / "lab").joinpath, files.split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    dataset = find_recordings(tmp_path / "lab", None, lambda path: False)
    found = {p: [(name, len(runs)) for name, runs in each.items()] for p, each in dataset.items()}
    assert found == {person: list(sessions.items()) for person, sessions in expected.items()}


def split(sessions, *, people=None, train=None, test=None, leave_one_out=False):
    dataset = {p: {name: (p + name,) for name in each} for p, each in sessions.items()}
    return make_splits(dataset, people=people, train=train, test=test, leave_one_out=leave_one_out)


@pytest.mark.parametrize(
    ("flags", "training", "tests"),
    [
        ({}, "a01", "02 03 04"),
        ({"train": "1-2"}, "a01 a02", "03 04"),
        ({"test": "3"}, "a01 a02", "03"),
        ({"train": "ses-01, 3", "test": "4"}, "a01 a03", "04"),
        ({"leave_one_out": True, "train": "1,2", "test": "2"}, "b01 b02", "02"),
        ({"leave_one_out": True}, "b01 b02 b03 b04", "01 02 03 04"),
    ],
)
def test_the_flags_choose_the_sessions(flags, training, tests):
    splits, failures = split(dict.fromkeys("ab", ("01", "02", "03", "04")), **flags)
    assert (" ".join(splits[0].training), " ".join(splits[0].tests)) == (training, tests)
    assert not failures


def test_a_missing_session_is_reported_and_the_rest_goes_on():
    splits, failures = split({"a": "123", "b": "13", "c": "1"}, train="1-2", test="3")
    assert [each.person for each in splits] == ["a", "b"]
    assert [failure[:2] for failure in failures] == [("b", "2"), ("c", "")]


def write_bids(root, event_id, *, task="imagery"):
    """The first person of `simulated_study`, with an EOG channel that knows nothing."""
    for session in (1, 2):
        raw = simulated_raw([1, session], texts=list(event_id))
        eye = simulated_raw(session).pick("Cz").rename_channels({"Cz": "Fp1"})
        raw.add_channels([eye.set_channel_types({"Fp1": "eog"})])
        path = mne_bids.BIDSPath("01", str(session), task, root=root, datatype="eeg")
        mne_bids.write_raw_bids(
            raw, path, event_id=event_id, allow_preload=True, format="BrainVision", verbose="error"
        )
    return root


def decoded(study):
    return [(each.cue, each.decoded) for each in study.outcomes[0].played.decisions]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return decoded(evaluate(simulated_study(tmp_path_factory.mktemp("plain"), people=1), **FLAGS))


def test_bids_trial_types_count_before_the_numbers_that_a_converter_chose(tmp_path, plain):
    study = evaluate(write_bids(tmp_path, {"left": 2, "right": 1}), **FLAGS)
    assert (decoded(study), study.warnings) == (plain, [])


def test_cues_that_stand_only_in_events_tsv_are_found_by_value_and_said(tmp_path, plain):
    for markers in write_bids(tmp_path, {"T1": 1, "T2": 2}).rglob("*.vmrk"):
        text = markers.read_text(encoding="utf-8")
        markers.write_text(text[: text.index("\nMk1=")], encoding="utf-8")
    study = evaluate(tmp_path, **FLAGS)
    assert decoded(study) == plain
    assert "T1 is left, T2 is right" in study.warnings[0]


def test_the_one_task_with_cues_is_chosen_and_otherwise_the_user_is_asked(tmp_path, plain):
    write_bids(tmp_path, {"open": 7, "closed": 8}, task="rest")
    with pytest.raises(InputError, match=r"No cues.*closed \(16x\), open \(16x\)"):
        evaluate(tmp_path, **FLAGS)
    assert decoded(evaluate(write_bids(tmp_path, {"left": 1, "right": 2}), **FLAGS)) == plain
    write_bids(tmp_path, {"left": 1, "right": 2}, task="movement")
    with pytest.raises(InputError, match=r"imagery, movement, rest.*--task"):
        evaluate(tmp_path, **FLAGS)
    assert decoded(evaluate(tmp_path, task="imagery", **FLAGS)) == plain
