"""One session with its own cues, through every interruption in turn."""

import time
from collections import deque

import psutil
import pytest

from bci_online import calibrate, replay, run
from bci_online.simulation.participant import Participant
from bci_online.simulation.rig import VirtualRig
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from stimulus.job import Job, resumed_job
from stimulus.supervisor import check_available
from tests.session.operators import following
from tests.signals import stored_outcomes

SHORT = ["protocol.time_scale=0.05", "display.fullscreen=false", "display.size=[320, 240]"]
CLASSES, TRIALS = {"left": 1, "right": 2}, 9


def after(seconds):
    due_s = time.perf_counter() + seconds
    return lambda: time.perf_counter() > due_s


def keep_going(session, until):
    """Under load the amplifier may seem lost for a moment; an operator would go on."""

    def is_done():
        if session.status().pause_reason == "signal" and session.status().connected:
            session.resume()
        return until()

    return is_done


def test_every_cue_is_one_trial_whatever_interrupts_the_session(
    display, days, tmp_path, monkeypatch
):
    if reason := check_available():
        pytest.skip(reason)
    quick = ["trial.window=[0.2, 0.8]", "adaptation.warmup_trials=2"]
    calibrate(days[0], None, model := tmp_path / "model.bci", overrides=quick)
    folder, checked = SessionFolder(tmp_path / "s"), []

    def stray_code():
        rig._cued.send(1)
        return after(0.5)

    def first_part(session):
        status = session.status
        yield lambda: session.ring.head > 256
        yield stray_code()
        assert status().trials == 0
        session.resume()
        yield keep_going(session, lambda: status().trials >= 2)

        rig._server.send = lambda *_: None
        yield lambda: status().pause_reason == "signal"
        session.resume()
        assert (status().state, status().alarms[0]) == ("paused", "No signal from the amplifier.")
        del rig._server.send
        yield lambda: status().connected
        yield after(0.5)
        count = status().trials
        yield stray_code()
        assert (status().state, status().trials) == ("paused", count)
        assert "paused" in status().device.shut
        session.resume()
        yield keep_going(session, lambda: status().trials > count)

        psutil.Process(session._cues.process.pid).kill()
        yield lambda: status().pause_reason == "cue window"
        count = status().trials
        session.reopen_cues()
        yield lambda: status().cue_window == "open"
        assert status().state == "paused"
        session.resume()
        yield keep_going(session, lambda: status().trials > count)
        checked.append(True)
        session.stop()

    def second_part(session):
        # As behind a firewall: only Status and the cue window's pipe tell of the cues.
        session._supervisor._source._markers.heard = deque(maxlen=0)
        session.resume()
        yield keep_going(session, lambda: False)

    with VirtualRig(Participant(cap="biosemi16"), CLASSES, task_s=1.0) as rig:
        view = following(first_part)
        view.open, view.attended = lambda session: None, True
        view.fallback = following(lambda session: iter([session.stop]))
        run(model, folder.path, overrides=SHORT + rig.overrides, trials=TRIALS, view=view)
        assert checked, (folder.path / "session.log").read_text()
        summary = run(resume=folder.path, view=following(second_part))

    job = resumed_job(Job(classes=CLASSES, log_path="unused"), folder.path / "stimulus.tsv", 1)
    planned = [step.cue for step in job.schedule().steps if step.role == "cue"]
    assert [(row.trial, row.cue) for row in folder.trials()] == list(enumerate(planned, 1))
    assert (len(planned), len(folder.stimulus_logs())) == (TRIALS, 3)
    assert "pause" in {row["phase"] for row in read_table(folder.path / "stimulus.tsv")}
    assert "did not arrive" in (folder.path / "session.log").read_text()
    reasons = {each["reason"] for each in summary["interruptions"]}
    assert reasons == {"the amplifier was lost", "the cue window closed", "the operator stopped it"}
    replay(folder.path, None, tmp_path / "again")
    assert stored_outcomes(tmp_path / "again") == stored_outcomes(folder.path)
