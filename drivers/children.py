"""Start one of the project's modules as a child process, and stop it in an orderly way."""

import os
import secrets
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

# Ctrl-C cannot be sent to one process on Windows, so there a job listens to a named event.
_STOP_VARIABLE = "BCI_ONLINE_STOP_EVENT"
_stoppers: "weakref.WeakKeyDictionary[subprocess.Popen[Any], Callable[[], None]]"
_stoppers = weakref.WeakKeyDictionary()


def start_module(
    module: str, *arguments: str, environment: Mapping[str, str] = {}, **options: Any
) -> subprocess.Popen[Any]:
    """The child is out of reach of the terminal's Ctrl-C and of its closing, and writes UTF-8.

    `environment` adds to this process's, and `options` go to `subprocess.Popen`.
    """
    variables = {**os.environ, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", **environment}
    root = Path(__file__).resolve().parents[1]
    if (root / "pyproject.toml").exists():  # a checkout, which may not be installed
        paths = (str(root), os.environ.get("PYTHONPATH"))
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    hidden_terminal = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    usual: dict[str, Any] = {
        "env": variables,
        "start_new_session": True,
        "creationflags": hidden_terminal,
    }
    # -P: a lab's own stimulus.py in the working folder must not stand in for ours.
    return subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], **usual | options)


def start_job(
    module: str, *arguments: str, environment: Mapping[str, str] = {}, **options: Any
) -> subprocess.Popen[Any]:
    """Start a command that `ask_to_stop` can end. It outlives this process."""
    if sys.platform == "win32":
        from drivers.windows import NamedEvent

        name = f"bci-online-stop-{secrets.token_hex(8)}"
        event = NamedEvent(name)
        process = start_module(
            module, *arguments, environment={**environment, _STOP_VARIABLE: name}, **options
        )
        _stoppers[process] = event.set
        weakref.finalize(process, event.close)
        return process
    return start_module(module, *arguments, environment=environment, **options)


def ask_to_stop(process: subprocess.Popen[Any]) -> None:
    """Do to a job what Ctrl-C does in its terminal."""
    if stop := _stoppers.get(process):
        stop()
    else:
        with suppress(OSError):
            process.send_signal(signal.SIGINT)


def hear_requests_to_stop() -> None:
    """In a job, make `ask_to_stop` raise SIGINT on every system."""
    # A shell starts a background command with SIGINT ignored, and its children inherit that.
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if sys.platform == "win32" and (name := os.environ.pop(_STOP_VARIABLE, None)):
        from drivers.windows import NamedEvent

        event = NamedEvent(name)

        def listen() -> None:
            while True:
                event.wait()
                signal.raise_signal(signal.SIGINT)

        threading.Thread(target=listen, name="requests to stop", daemon=True).start()
