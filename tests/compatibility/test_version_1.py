"""What the first release stored still opens whole. The samples in v1/ are never rewritten.

They are of the simulated participant: a live session on the virtual rig, and a small model of each
kind with its decisions on that session. The deep ConvNet, at 2 MB, is left out; it is stored as the
shallow one is.
"""

import json
import shutil
import tomllib
from pathlib import Path

import mne_bids
import pytest

from bci_online import load_config, replay
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from stimulus.schedule import build_schedule

V1 = Path(__file__).with_name("v1")
DECISIONS = json.loads((V1 / "decisions.json").read_text())


@pytest.fixture
def session(tmp_path):
    return shutil.copytree(V1 / "session", tmp_path / "session")


def flattened(table):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in flattened(value))
        else:
            yield key, value


@pytest.mark.parametrize("kind", DECISIONS)
def test_a_model_decides_as_it_did(kind, tmp_path):
    replay(V1 / "session/eeg.bdf", V1 / f"models/{kind}.bci", tmp_path)
    decisions = [[row.decoded, row.confidence] for row in SessionFolder(tmp_path).trials()]
    assert decisions == [pytest.approx(each, abs=0.005) for each in DECISIONS[kind]]


def test_a_session_replays_to_its_own_files(session, tmp_path):
    again = tmp_path / "again"
    summary = replay(session / "eeg.bdf", session / "model.bci", again, session / "config.toml")
    stored = SessionFolder(session).summary()
    del stored["latency_ms"]
    assert {key: summary[key] for key in stored} == stored
    for name, columns in {
        "trials.tsv": ("trial", "onset", "cue", "decoded", "feedback", "status", "unadapted"),
        "continuous.tsv": ("time", "decoded", "active", "status"),
    }.items():
        rows = list(read_table(session / name))  # sliding windows ended with the last trial
        for then, now in zip(rows, list(read_table(again / name))[: len(rows)], strict=True):
            assert then.keys() <= now.keys()
            assert [now[column] for column in columns] == [then[column] for column in columns]


def test_a_session_is_reported_and_exported(session, cli, tmp_path):
    assert cli("report", session)[0] == 0
    assert "4 of 6" in (session / "report.html").read_text(encoding="utf-8")
    assert cli("export", session, "--bids", tmp_path / "study")[0] == 0
    (events,) = mne_bids.find_matching_paths(
        tmp_path / "study", suffixes="events", extensions=".tsv"
    )
    decoded = [row["decoded"] for row in read_table(events.fpath) if row["decoded"]]
    assert decoded == [row.decoded for row in SessionFolder(session).trials()]


def test_a_resolved_config_keeps_every_key_and_value():
    path = V1 / "session/config.toml"
    loaded = dict(flattened(load_config(path).model_dump(mode="json", by_alias=True)))
    stored = dict(flattened(tomllib.loads(path.read_text(encoding="utf-8"))))
    assert {key: loaded[key] for key in stored} == stored


def test_a_labs_own_config_and_protocol_give_the_same_session():
    config = load_config(V1 / "lab.toml")
    assert (config.source.name, config.signal.reference) == ("amplifier", "average")
    steps = build_schedule(config.protocol, config.events.cue_codes()).steps
    assert sorted(step.code for step in steps if step.code) == [3] * 4 + [4] * 4 + [10] * 8 + [20]
    assert {step.picture.text for step in steps if step.code == 3} == {"Cierre la mano"}
