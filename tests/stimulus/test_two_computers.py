"""`bci-online stimulus` and `run --no-stimulus`, joined by LSL, with or without a trigger cable."""

import csv
import importlib.util

import pytest

from bci_online.simulation.participant import Participant
from bci_online.simulation.rig import VirtualRig

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("psychopy"), reason="needs PsychoPy")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.mark.parametrize("wired", [True, False])
def test_each_cue_is_decoded_once_and_its_feedback_returns(
    display, trained, spawn, tmp_path, wired
):
    session, log = tmp_path / "session", tmp_path / "cues.tsv"
    participant = Participant(cap="biosemi16", day=2)
    with VirtualRig(participant, {"left": 1, "right": 2}, task_s=2.5) as rig:
        source = [f"--set={each}" for each in rig.overrides if each.startswith("source.")]
        port = [f"--set={each}" for each in rig.overrides if each.startswith("triggers.")]
        recorder = spawn(
            *("run", "--model", trained, "--out", session, "--no-stimulus", "--headless"),
            *("--trials=3", "--set=adaptation.method=none", "--set=adaptation.warmup_trials=0"),
            *("--set=artifacts.enabled=false", *source),
        )
        if wired:  # Without a cable, the stimulus waits for the recorder by itself.
            assert any("Reading ActiView" in line for line in recorder.stdout)
        presenter = spawn(
            *("stimulus", "--trials=3", "--log", log, "--set=protocol.time_scale=0.1"),
            *("--set=display.fullscreen=false", "--set=display.size=[320, 240]", *port * wired),
        )
        for process in (presenter, recorder):
            output = process.communicate(timeout=120)[0]
            assert process.returncode == 0, output
    trials = rows(session / "trials.tsv")
    shown = [row for row in rows(log) if row["phase"] == "feedback"]
    assert [row["cue"] for row in shown] == [trial["cue"] for trial in trials]
    # On a busy machine a decision may come too late to be shown, but never in another trial.
    for row, trial in zip(shown, trials, strict=True):
        assert row["response"] in (trial["feedback"], "n/a")
    assert {row["response"] for row in shown} != {"n/a"}
