"""Whole commands, ended the hard way."""

import os
import signal
import sys
from contextlib import closing, suppress

import mne
import numpy as np
import psutil
import pytest

from bci_online import replay, run
from bci_online.simulation.participant import Participant
from bci_online.simulation.rig import VirtualRig
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.tables import read_table
from bci_online.streaming.events import TriggerDetector
from drivers.children import ask_to_stop
from drivers.mocks.actiview_server import ActiViewServer
from stimulus.supervisor import check_available
from tests.signals import Signal, actiview_settings, stored_outcomes, wait_for

ON_WINDOWS = sys.platform == "win32"

SHORT = ["protocol.time_scale=0.15", "display.fullscreen=false", "display.size=[320, 240]"]


def sets(values):
    return [word for value in values for word in ("--set", value)]


def n_trials(folder):
    return len(SessionFolder(folder).trials())


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def fed(days, trained, spawn, tmp_path):
    """Start `run` on a mock ActiView that has sent 20 s and then falls silent."""
    day = Signal.read(days[1]).until(20 * 256 + 37)
    with closing(ActiViewServer()) as server:

        def start(**options):
            flags = ["--headless", "--no-stimulus", *sets(actiview_settings(day, server.port))]
            process = spawn("run", "--model", trained, "--out", tmp_path, *flags, **options)
            assert server.wait_for_client(120)
            server.send(day.data, day.status)
            return process, day, server

        yield start


def test_after_kill_9_mne_opens_all_but_the_last_second(fed, tmp_path):
    process, day, _ = fed()
    wait_for(lambda: n_trials(tmp_path) == 4)
    wait_for(lambda: Signal.read(tmp_path / "eeg.bdf").data.shape[1] >= 19 * 256 + 37)
    process.kill()
    process.wait()
    raw = mne.io.read_raw_bdf(tmp_path / "eeg.bdf", verbose="error")
    np.testing.assert_allclose(raw.get_data()[:16] * 1e6, day.data[:, : raw.n_times], atol=1e-3)


def test_a_killed_session_is_resumed_by_one_process_only(fed, days, spawn, cli, tmp_path):
    process, day, _ = fed()
    wait_for(lambda: n_trials(tmp_path) == 4)
    status, _, said = cli("run", "--resume", tmp_path, "--headless")
    assert (status, "still running" in said) == (2, True)
    process.kill()
    process.wait()
    recorded = (tmp_path / "eeg.bdf").read_bytes()
    rows, rest = stored_outcomes(tmp_path), Signal.read(days[1])
    with closing(ActiViewServer()) as server:
        flags = ["--headless", "--trials=8", f"--set=source.port={server.port}"]
        process = spawn("run", "--resume", tmp_path, *flags)
        assert server.wait_for_client(120)
        span = slice(day.data.shape[1], 40 * 256)
        server.send(rest.data[:, span], rest.status[span])
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert stored_outcomes(tmp_path)[:4] == rows
    assert [row.trial for row in SessionFolder(tmp_path).trials()] == list(range(1, 9))
    assert (tmp_path / "eeg.bdf").read_bytes() == recorded
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_an_end_before_the_first_sample_leaves_nothing_or_resumes(
    day, trained, spawn, serve, tmp_path, end
):
    out = tmp_path / "out"
    flags = ["--headless", "--no-stimulus", "--trials=2", "--set=source.connect_timeout_s=200"]
    flags += sets(["source.kind=lsl", "source.name=not-yet"])
    process = spawn("run", "--model", trained, "--out", out, *flags)
    wait_for((out / "start.json").exists)
    ask_to_stop(process) if end == "stop" else process.kill()
    assert "Traceback" not in process.communicate()[0]
    if end == "stop":
        assert not out.exists()
    else:
        assert run(resume=out, overrides=serve(day, "lsl"))["trials"] == 2


@pytest.mark.parametrize("name", ["stop"] if ON_WINDOWS else ["SIGINT", "SIGTERM"])
def test_a_dead_source_and_then_ctrl_c_leave_every_sample_and_a_summary(fed, tmp_path, name):
    process, day, server = fed()
    server.close()
    wait_for(lambda: (log := tmp_path / "session.log").exists() and "Lost" in log.read_text())
    ask_to_stop(process) if name == "stop" else process.send_signal(getattr(signal, name))
    output = process.communicate()[0]
    assert (process.returncode, "Traceback" in output) == (0, False)
    assert "4 warmup, 1 incomplete" in output
    np.testing.assert_array_equal(Signal.read(tmp_path / "eeg.bdf").data, day.data)


@pytest.mark.skipif(ON_WINDOWS, reason="Windows cannot limit the size of a process's files")
def test_a_full_disk_is_said_at_once_and_the_recording_opens(fed, tmp_path):
    import resource

    process, day, _ = fed(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000,) * 2)
    )
    output = process.communicate()[0]
    assert (process.returncode, "Traceback" in output) == (1, False)
    assert "Free some disk space" in output
    stored = Signal.read(tmp_path / "eeg.bdf").data
    assert stored.shape[1] > 5 * 256
    np.testing.assert_array_equal(stored, day.data[:, : stored.shape[1]])


@pytest.fixture
def rig(display):
    if reason := check_available():
        pytest.skip(reason)
    participant = Participant(cap="biosemi16")
    with VirtualRig(participant, {"left": 1, "right": 2}, task_s=1.0) as rig:
        yield ["--headless", *sets(SHORT + rig.overrides)]


def assert_every_code_is_recorded_once_and_in_order(folder):
    sent = [int(row["code"]) for row in read_table(folder / "stimulus.tsv") if row["code"]]
    found = TriggerDetector().push(Signal.read(folder / "eeg.bdf").status, 0)
    assert [code for _, code in found] == sent
    assert len(sent) > 8


def test_a_calibration_run_and_a_session_close_the_loop_through_psychopy(rig, spawn, tmp_path):
    model, session = tmp_path / "ana.bci", tmp_path / "day2"
    quick = sets(["trial.window=[0.2, 1.0]", "adaptation.warmup_trials=2"])
    for command in (
        ("calibrate", "--out", model, "--trials", 10, *quick),
        ("run", "--model", model, "--out", session, "--trials", 4),
    ):
        process = spawn(*command, *rig)
        output = process.communicate()[0]
        assert process.returncode == 0, output
    assert_every_code_is_recorded_once_and_in_order(tmp_path / "ana-calibration")
    assert_every_code_is_recorded_once_and_in_order(session)
    replay(session / "eeg.bdf", model, tmp_path / "again", session / "config.toml")
    assert stored_outcomes(session) == stored_outcomes(tmp_path / "again")
    assert n_trials(session) == 4


@pytest.mark.parametrize("end", ["ctrl-c", "kill the stimulus", "kill the session"])
def test_no_ending_leaves_an_orphan_or_spoils_the_recording(rig, trained, spawn, tmp_path, end):
    process = spawn("run", "--model", trained, "--out", tmp_path, *rig, start_new_session=True)
    wait_for(lambda: n_trials(tmp_path) >= 1)
    children = psutil.Process(process.pid).children(recursive=True)
    if end == "ctrl-c":
        ask_to_stop(process) if ON_WINDOWS else os.killpg(process.pid, signal.SIGINT)
    elif end == "kill the stimulus":
        alive = [child for child in children if not is_gone(child)]
        next(child for child in reversed(alive) if "stimulus" in child.cmdline()).kill()
    else:
        process.kill()
    output = process.communicate()[0]
    wait_for(lambda: all(map(is_gone, children)))
    killed = 1 if ON_WINDOWS else -9
    assert process.returncode == {"ctrl-c": 0, "kill the stimulus": 1}.get(end, killed)
    assert SessionFolder(tmp_path).can_resume()
    assert ("Session folder" in output) == (end != "kill the session")
    assert Signal.read(tmp_path / "eeg.bdf").data.shape[1] > 2.5 * 256
