"""A job ends in an orderly way on every system, and the computer stays awake for it."""

import ctypes
import os
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import pytest

from bci_online.cli.terminal_keys import Keys
from bci_online.session.interrupts import on_interrupt
from bci_online.storage.folder import check_folder, check_new_file
from drivers.children import ask_to_stop, start_job
from drivers.errors import InputError

windows = pytest.mark.skipif(sys.platform != "win32", reason="tests a call into Windows")


def test_a_job_that_is_asked_to_stop_winds_down(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    (tmp_path / "job.py").write_text(
        textwrap.dedent("""
        import signal
        import threading
        from bci_online.session.interrupts import on_interrupt
        from drivers.children import hear_requests_to_stop

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # as in a shell's background
        hear_requests_to_stop()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        stopped = threading.Event()
        with on_interrupt(stopped.set):
            print("running")
            while not stopped.wait(0.05):
                pass
        print("wound down")
        """)
    )
    with start_job("job", stdout=subprocess.PIPE, text=True) as job:
        assert job.stdout.readline() == "running\n"
        ask_to_stop(job)
        assert job.stdout.readline() == "wound down\n"
    assert job.returncode == 0


@windows
def test_a_closing_terminal_is_held_until_the_session_has_ended(monkeypatch):
    from drivers import windows

    handlers = []
    register = windows._kernel.SetConsoleCtrlHandler
    monkeypatch.setattr(
        windows._kernel,
        "SetConsoleCtrlHandler",
        lambda handler, add: (handlers.append(handler), register(handler, add)),
    )
    stopped = threading.Event()
    with on_interrupt(stopped.set):
        closing = threading.Thread(target=handlers[0], args=(2,))  # CTRL_CLOSE_EVENT
        closing.start()
        assert stopped.wait(10)
        closing.join(0.2)
        assert closing.is_alive()  # Windows ends the process when the handler returns
    closing.join(3)
    assert not closing.is_alive()


def test_the_null_device_is_no_keyboard_to_wait_for(monkeypatch):
    with Path(os.devnull).open() as nothing:
        monkeypatch.setattr(sys, "stdin", nothing)
        assert not Keys(print, lambda: True).can_hear


@windows
def test_windows_is_kept_awake_for_a_session_only():
    def required():
        state = ctypes.windll.kernel32.SetThreadExecutionState
        before = state(ctypes.c_uint32(0x80000000))
        state(before)
        return before & 3  # the system and the display

    ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint32(0x80000000))
    with on_interrupt(lambda: None):
        assert required() == 3
    assert required() == 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows needs no program to stay awake")
def test_an_inhibitor_runs_for_a_session_only(tmp_path, monkeypatch):
    alive = tmp_path / "alive"
    os.mkfifo(alive)
    (tmp_path / "caffeinate").write_text(f'#!/bin/sh\nexec 3>"{alive}"\necho "$1" >&3\nexec "$2"\n')
    (tmp_path / "caffeinate").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with on_interrupt(lambda: None):
        pipe = alive.open()
        assert pipe.readline() == "-dis\n"
    with pipe:
        assert pipe.read() == ""


@windows
@pytest.mark.parametrize("check", [check_folder, check_new_file])
def test_a_missing_drive_is_named(check):
    drive = next(f"{letter}:" for letter in "QRSTUVW" if not os.path.exists(f"{letter}:\\"))  # noqa: PTH110
    with pytest.raises(InputError, match=f"no drive {drive}"):
        check(f"{drive}\\study\\p01")
