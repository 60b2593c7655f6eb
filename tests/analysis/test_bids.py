"""Exports, read back by MNE-BIDS and held against what was recorded."""

import csv
import json
import shutil
import subprocess
import sysconfig
from datetime import datetime

import mne
import mne_bids
import numpy as np
import pytest

from bci_online import load_config, replay
from bci_online.storage.session_folder import SessionFolder
from drivers.files.bdf_writer import BdfWriter
from drivers.files.recording import read_recording
from drivers.source import Block, Marker, StreamInfo

RATE_HZ = 256
NOTE = '=1+1\t<b>"Zoë Quill" moved</b>'
PRIVATE = [
    "participant.id=Zoë Quill",
    "source.host=amp.quill.invalid",
    "protocol.name=/x/quill.toml",
]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def read_back(root):
    extensions = [".bdf", ".edf", ".vhdr"]
    (path,) = mne_bids.find_matching_paths(root, suffixes="eeg", extensions=extensions)
    return mne_bids.read_raw_bids(path, verbose="error")


def events_of(raw):
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int)
    return list(zip(samples.tolist(), raw.annotations.description.tolist(), strict=True))


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def live_folder(path, overrides=PRIVATE, seed=0):
    """A calibration run with a flat channel, a gap, a note, and cues on Status and as markers."""
    path.mkdir()
    channels, kinds = ("C3", "Cz", "C4", "EXG1"), ("eeg", "eeg", "eeg", "exg")
    info = StreamInfo("amp.quill.invalid:8888", RATE_HZ, channels, kinds, True)
    data = 10 * np.random.default_rng(seed).standard_normal((4, 3000), np.float32)
    data[1] = 0
    status = np.zeros(3000, np.int32)
    status[300:305], status[1200:1205], status[2600:2605] = 1, 77, 2
    markers = (Marker(298, "1"), Marker(700, NOTE), Marker(900, "19840229"), Marker(1500, "2"))
    with BdfWriter(path / "eeg.bdf", info) as writer:
        writer.write(Block(data[:, :2000], status[:2000], markers))
        writer.write(Block(data[:, 2000:], status[2000:], lost_before=123))
    SessionFolder.create(path, "calibration", load_config(None, overrides), info)
    return path


def folder_of(path, recording, overrides=PRIVATE):
    path.mkdir()
    info = read_recording(recording).info
    SessionFolder.create(path, "replay", load_config(None, overrides), info, replayed=recording)
    return path


@pytest.fixture
def root(tmp_path):
    return tmp_path / "bids"


@pytest.fixture
def live(tmp_path):
    return live_folder(tmp_path / "Quill day 1")


@pytest.fixture(scope="module")
def replayed(days, trained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids") / "day2"
    replay(days[1], trained, folder, overrides=["continuous.enabled=true", "continuous.rate_hz=1"])
    return folder


def test_a_session_reads_back_with_its_samples_cues_and_decisions(replayed, days, root, cli):
    assert cli("export", replayed, "--bids", root)[0] == 0
    raw, original = read_back(root), mne.io.read_raw(days[1], verbose="error")
    np.testing.assert_array_equal(raw.get_data(), original.get_data())
    pulses = mne.find_events(original, mask=255, verbose="error")
    cues = [each for each in events_of(raw) if not each[1].startswith("active_")]
    assert cues == [(sample, ["left", "right"][code - 1]) for sample, _, code in pulses]
    rows = table(next(root.rglob("*_events.tsv")))
    for column in ("trial", "decoded", "feedback", "confidence", "status"):
        exported = [row[column] for row in rows if row["trial"] != "n/a"]
        assert exported == [row[column] for row in table(replayed / "trials.tsv")]
    windows = table(replayed / "continuous.tsv")
    first = next(window for window in windows if window["active"] != "n/a")
    active = next(row for row in rows if row["trial_type"].startswith("active_"))
    assert active["trial_type"] == f"active_{first['active']}"
    assert float(active["onset"]) == pytest.approx(float(first["time"]), abs=0.01)


def test_the_sidecar_gives_no_accuracy_on_the_trials_a_model_was_trained_on(
    replayed, days, trained, tmp_path, root, cli
):
    replay(days[0], trained, tmp_path / "again")
    assert cli("export", replayed, tmp_path / "again", "--bids", root)[0] == 0
    new, seen = (json.loads(p.read_text())["BciOnline"] for p in sorted(root.rglob("*_eeg.json")))
    assert new["accuracy"] == json.loads((replayed / "summary.json").read_text())["accuracy"]
    assert "accuracy" not in seen


def test_gaps_markers_and_channel_status_are_kept_and_text_stays_text(live, root, cli):
    assert cli("export", live, "--bids", root)[0] == 0
    raw = read_back(root)
    assert events_of(raw) == [
        *((300, "left"), (700, "'" + NOTE.replace("\t", "\\t")), (900, "19840229")),
        *((1200, "code_77"), (1500, "right"), (2000, "BAD_gap"), (2600, "right")),
    ]
    assert table(next(root.rglob("*_events.tsv")))[5]["samples_lost"] == "123"
    assert raw.info["bads"] == ["Cz"]
    assert table(next(root.rglob("*_channels.tsv")))[1]["status_description"] == "flat"
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "misc", "stim"]


def test_a_recording_cut_by_a_crash_is_exported_whole(live, root, cli):
    content = bytearray((live / "eeg.bdf").read_bytes()[:-2000])
    content[236:244] = b"-1      "
    (live / "eeg.bdf").write_bytes(content)
    assert cli("export", live, "--bids", root)[0] == 0
    original = mne.io.read_raw(live / "eeg.bdf", verbose="error")
    np.testing.assert_array_equal(read_back(root).get_data(), original.get_data())
    header = next(root.rglob("*.bdf")).read_bytes()
    assert int(header[236:244]) * float(header[244:252]) * RATE_HZ == original.n_times


@pytest.mark.parametrize("suffix", [".bdf", ".fif"])
def test_an_anonymised_export_holds_no_name_date_path_or_host(live, suffix, tmp_path, root, cli):
    content = bytearray((live / "eeg.bdf").read_bytes())
    content[8:40] = b"Q17 F 29-FEB-1984 Zoe_Quill".ljust(32)
    (live / "eeg.bdf").write_bytes(content)
    original = mne.io.read_raw(live / "eeg.bdf", verbose="error")
    if suffix == ".fif":
        original.save(tmp_path / "quill_raw.fif", verbose="error")
        live = folder_of(tmp_path / "replay", tmp_path / "quill_raw.fif")
    assert cli("export", live, "--bids", root, "--anonymise")[0] == 0
    now = datetime.now()
    secrets = ["quill", "Q17", "19840229", "FEB-1984", tmp_path.name]
    secrets += [f"{now:%Y-%m-%d}", f"{now:%d.%m.%y}", f"{now:%d-%b-%Y}", f"{now:%Y%m%d}"]
    for path, content in contents(root).items():
        # Three bytes may well spell a name by chance among the samples.
        text = bytes(path.relative_to(root)) + content[: 256 if len(content) > 40_000 else None]
        assert not [each for each in secrets if each.lower().encode() in text.lower()], path
        assert b"Quill" not in content
        assert b"19840229" not in content
    raw = read_back(root)
    assert [name for _, name in events_of(raw)] == [
        *("left", "marker_1", "marker_2", "code_77", "right", "BAD_gap", "right")
    ]
    np.testing.assert_allclose(raw.get_data(stop=3000), original.get_data(stop=3000), rtol=2e-7)


@pytest.mark.parametrize(
    "name",
    ["physionet/S001R04.edf", "biosemi/test.bdf", "formats/test.vhdr", "formats/test_raw.set"],
)
def test_real_files_read_back_with_the_same_samples_and_markers(name, data, tmp_path, root, cli):
    assert cli("export", folder_of(tmp_path / "out", data / name), "--bids", root)[0] == 0
    raw, original = read_back(root), mne.io.read_raw(data / name, verbose="error")
    eeg = [original.ch_names[row] for row in mne.pick_types(original.info, eeg=True)]
    np.testing.assert_allclose(raw.get_data(eeg), original.get_data(eeg), rtol=2e-7)
    assert {sample for sample, _ in events_of(original)} <= {sample for sample, _ in events_of(raw)}


def test_anonymising_into_an_identifiable_dataset_is_warned_of(live, root, cli):
    assert "identifiable" not in cli("export", live, "--bids", root)[2]
    assert "identifiable" in cli("export", live, "--bids", root, "--anonymise")[2]


def test_odd_names_become_safe_labels_and_no_two_people_share_one(tmp_path, root, cli):
    names = ["../P-1", "P_1", "p1", "山田", "../P-1", "=José"]
    for seed, name in enumerate(names):
        folder = live_folder(tmp_path / f"{seed}", [f"participant.id='{name}'"], seed)
        assert cli("export", folder, "--bids", root)[0] == 0
    assert {path.relative_to(root).as_posix() for path in root.glob("*/*")} == {
        *("sub-P1/ses-01", "sub-P1/ses-02", "sub-P1x2/ses-01", "sub-p1x3/ses-01"),
        *("sub-01/ses-01", "sub-Jose/ses-01"),
    }
    listed = [row["participant_id"] for row in table(root / "participants.tsv")]
    assert sorted(listed) == sorted(path.name for path in root.glob("sub-*"))


def test_a_dataset_only_grows_and_keeps_the_labs_edits(tmp_path, root, cli):
    study = tmp_path / "study"
    study.mkdir()
    live_folder(study / "first")
    assert cli("export", study, "--bids", root, "--anonymise")[0] == 0
    (root / "participants.tsv").write_text("participant_id\tage\nsub-01\t61")
    (root / "README").rename(root / "README.md")
    before = contents(root)
    assert cli("export", study, "--bids", root, "--anonymise")[0] == 2
    assert contents(root) == before

    live_folder(study / "second", seed=1)
    live_folder(study / "other", ["participant.id=B"], seed=2)
    assert cli("export", study, "--bids", root, "--anonymise")[0] == 0
    sessions = {path.relative_to(root).as_posix() for path in root.glob("*/*")}
    assert sessions == {"sub-01/ses-01", "sub-01/ses-02", "sub-02/ses-01"}
    assert [row["age"] for row in table(root / "participants.tsv")] == ["61", "n/a"]
    del before[root / "participants.tsv"]
    assert before.items() <= contents(root).items()
    assert not (root / "README").exists()


def test_unnamed_sessions_are_not_made_two_people_in_silence(cli, tmp_path):
    folders = [live_folder(tmp_path / str(seed), (), seed) for seed in (0, 1)]
    assert "--subject" in cli("export", *folders, "--bids", tmp_path / "two")[2]
    status, _, said = cli("export", *folders, "--bids", tmp_path / "one", "--subject", "P01")
    assert status == 0 and "--subject" not in said


def test_bad_input_gets_one_message_and_changes_nothing(live, replayed, days, tmp_path, root, cli):
    assert cli("export", live, "--bids", root, "--subject", "A", "--session", "pre")[0] == 0
    other = live_folder(tmp_path / "other", ["participant.id=B"], seed=1)
    moved, swapped = (shutil.copytree(replayed, tmp_path / name) for name in ("moved", "swapped"))
    for folder, recording in ((moved, tmp_path / "gone.bdf"), (swapped, days[0])):
        description = json.loads((folder / "session.json").read_text())
        (folder / "session.json").write_text(
            json.dumps(description | {"recording": str(recording), "recordings": []})
        )
    before = contents(tmp_path)
    for arguments, cause in (
        ([other, moved, "--bids", root], "is missing"),
        ([swapped, "--bids", root], "not the recording that was replayed"),
        ([other, "--bids", live], "neither empty nor a BIDS dataset"),
        ([other, "--bids", live / "eeg.bdf"], "is a file"),
        ([other, "--bids", root, "--subject", "../x"], "no BIDS label"),
        ([other, "--bids", root, "--subject", "a", "--session", "PRE"], "nothing is overwritten"),
        ([other, live, "--bids", root, "--subject", "C"], "several participants"),
    ):
        status, _, error = cli("export", *arguments)
        assert status == 2
        assert cause in error
    assert contents(tmp_path) == before


def test_a_failure_leaves_no_half_session(live, root, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(mne_bids, "mark_channels", full)
    status, _, error = cli("export", live, "--bids", root)
    assert status == 1
    assert "No space left" in error
    assert not list(root.iterdir())


def test_the_bids_validator_finds_no_error(live, replayed, tmp_path, root, cli, monkeypatch):
    if not (validator := shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))):
        pytest.skip("needs the BIDS validator: pip install bids-validator-deno")
    mne.io.read_raw(live / "eeg.bdf", verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    converted = folder_of(tmp_path / "converted", tmp_path / "a_raw.fif")
    assert cli("export", live, replayed, converted, "--bids", root)[0] == 0
    assert cli("export", live, "--bids", root, "--anonymise")[0] == 0
    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    result = subprocess.run([validator, root], capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stdout + result.stderr
