"""The session's end of the console process. Nothing here imports Qt or waits for the window."""

import json
import logging
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE
from typing import IO, get_args

from bci_online.console.messages import Reply, Setup, Update
from drivers.children import start_module

log = logging.getLogger(__name__)


def why_no_window() -> str | None:
    """Return why a window cannot open here, as far as can be told without trying."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        return "There is no display"
    return None


class ConsoleProcess:
    """The window asks for each update, so one that is frozen is simply sent nothing.

    `obey(name, *arguments)` is called for each of the operator's commands, in their order, on the
    thread that reads the pipe. Nothing else runs there, so nothing can delay a Pause.
    """

    def __init__(self, setup: Setup, obey: Callable[..., None] = lambda *_: None) -> None:
        self._obey = obey
        self._process = start_module("bci_online.console", stdin=PIPE, stdout=PIPE, stderr=PIPE)
        self.pid = self._process.pid
        self._asked = self._sent = 0
        self._outbox: queue.SimpleQueue[Setup | Update | None] = queue.SimpleQueue()
        self._outbox.put(setup)
        self._last_words = ""
        jobs = (
            (self._write, self._process.stdin),
            (self._hear, self._process.stdout),
            (self._keep_last_words, self._process.stderr),
        )
        self._threads = [
            threading.Thread(target=job, args=(pipe,), name="console pipe", daemon=True)
            for job, pipe in jobs
        ]
        for thread in self._threads:
            thread.start()

    @property
    def has_opened(self) -> bool:
        return self._asked > 0

    @property
    def wants_more(self) -> bool:
        return self._asked > self._sent

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def send(self, update: Update) -> None:
        """Call only when it `wants_more`."""
        self._sent += 1
        self._outbox.put(update)

    def close(self) -> str | None:
        """End the process, which has nothing to save. Return its fault; None if it was closed."""
        self._process.kill()
        status = self._process.wait()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join(1.0)
        if status in (0, -signal.SIGTERM):
            return None
        words = self._last_words.removeprefix("Error: ").rstrip(".")
        return words if status > 0 and words else f"exit status {status}"

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while message := self._outbox.get():
                pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _hear(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                try:
                    reply, *arguments = json.loads(line)
                except (ValueError, TypeError):  # a library's own output
                    continue
                if reply == "more":
                    self._asked += 1
                elif reply in get_args(Reply):
                    try:
                        self._obey(reply, *arguments)
                    except Exception as error:  # the next command may be Stop
                        log.warning("The console's command failed: %s", error)

    def _keep_last_words(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self._last_words = line.decode(errors="replace").strip()[:500] or self._last_words
