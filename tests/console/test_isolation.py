"""The real console process, beside a real session."""

import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from bci_online import load_config, replay
from bci_online.cli.terminal_view import TerminalView
from bci_online.cli.views import choose_view
from bci_online.console.view import ConsoleView
from bci_online.session.runtime import Session
from drivers.files.recording import open_recording
from tests.signals import wait_for

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals")


class Meddler(ConsoleView):
    """Sends each console process the next of `signals`, as soon as its window is open."""

    def __init__(self, *signals, wait_for_start=False):
        super().__init__(TerminalView(), wait_for_start=wait_for_start)
        self.signals, self.pids, self.states = list(signals), [], set()

    def update(self, session):
        process = self.process
        if process and process.has_opened and process.pid not in self.pids:
            self.pids.append(process.pid)
            os.kill(process.pid, self.signals.pop(0))
        super().update(session)
        self.states.add(session.state)


def decisions(folder):
    return [line.split("\t")[:7] for line in (folder / "trials.tsv").read_text().splitlines()]


@linux_only
def test_a_frozen_console_changes_no_decision_and_a_view_opens_twice(display, lab, tmp_path):
    replay(lab.recording, lab.model, tmp_path / "headless")
    view = Meddler(signal.SIGSTOP, signal.SIGTERM)
    for name in ("frozen", "closed"):
        replay(lab.recording, lab.model, tmp_path / name, speed=40, view=view)
        assert decisions(tmp_path / name) == decisions(tmp_path / "headless")
    assert len(view.pids) == 2
    assert not any(map(psutil.pid_exists, view.pids))


@linux_only
def test_before_start_a_crash_reopens_the_console_and_closing_it_ends_the_session(
    display, lab, capsys
):
    view = Meddler(signal.SIGKILL, signal.SIGTERM, wait_for_start=True)
    session = Session("calibration", open_recording(lab.recording, speed=0.1), load_config())
    session.run(view)
    assert view.states == {"waiting", "ended"}
    said = capsys.readouterr().err
    assert "reopening it" in said
    assert "was closed, so the session ends" in said


def test_a_qt_that_cannot_start_leaves_the_session_to_the_terminal(
    lab, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    view = choose_view(headless=False, wait_for_start=True)
    assert replay(lab.recording, lab.model, tmp_path, view=view)["trials"] == 30
    said = capsys.readouterr().err
    assert 'platform plugin "absent"' in said
    assert "goes on in the terminal" in said


@linux_only
def test_no_console_outlives_a_killed_session_even_when_frozen(display):
    script = """
import time
from bci_online.console.messages import Setup
from bci_online.console.process import ConsoleProcess
from drivers.source import StreamInfo
console = ConsoleProcess(Setup("monitor", StreamInfo("x", 256, ("Cz",), ("eeg",), False)))
while not (console.has_opened or console.has_ended):
    time.sleep(0.05)
print(console.pid, flush=True)
time.sleep(200)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            console = psutil.Process(int(parent.stdout.readline()))
            console.suspend()
        finally:
            parent.kill()

    def is_gone():
        try:
            return console.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(is_gone, patience_s=30)
    assert is_gone()


def in_background(session, view):
    thread = threading.Thread(target=session.run, args=(view,), daemon=True)
    thread.start()
    return thread


def has_said(session, words):
    return any(words in note.text for note in session.journal.recent.copy())


def test_when_the_console_fails_the_cues_wait_for_a_word_from_the_terminal(
    display, lab, monkeypatch
):
    read_end, write_end = os.pipe()
    with os.fdopen(read_end) as stdin, os.fdopen(write_end, "w", buffering=1) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
        session = Session("calibration", open_recording(lab.recording, speed=0.05), load_config())
        view = choose_view(headless=False, wait_for_start=True)
        thread = in_background(session, view)
        try:
            wait_for(lambda: has_said(session, "Press Enter"), patience_s=120)
            assert has_said(session, "The console failed")
            assert session.state == "waiting"
            keyboard.write("\n")
            wait_for(lambda: session.state == "running")
            assert session.state == "running"

            session.pause()
            monkeypatch.delenv("QT_QPA_PLATFORM")
            keyboard.write("c\n")
            wait_for(lambda: view.process and view.process.has_opened, patience_s=120)
            assert view.process.has_opened
            assert session.state == "paused"
        finally:
            session.stop()
            thread.join()
