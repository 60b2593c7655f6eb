"""The session's end of the console process. Nothing here imports Qt or waits for the window."""

import os
import pickle
import queue
import signal
import sys
import threading
from collections import deque
from contextlib import suppress
from subprocess import PIPE
from typing import IO

from bci_online.console.messages import Setup, Update
from drivers.children import start_module

_COMMANDS = ("resume", "pause", "stop")


def why_no_window() -> str | None:
    """Return why a window cannot open here, as far as can be told without trying."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        return "There is no display"
    return None


class ConsoleProcess:
    """The window asks for each update, so one that is frozen is simply sent nothing."""

    def __init__(self, setup: Setup) -> None:
        self._process = start_module("bci_online.console", stdin=PIPE, stdout=PIPE, stderr=PIPE)
        self.pid = self._process.pid
        self._asked = self._sent = 0
        self._outbox: queue.SimpleQueue[Setup | Update | None] = queue.SimpleQueue()
        self._outbox.put(setup)
        self._commands: deque[str] = deque(maxlen=100)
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

    def commands(self) -> list[str]:
        """Return the operator's commands since the last call."""
        return [self._commands.popleft() for _ in range(len(self._commands))]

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
                reply = line.decode(errors="replace").strip()
                if reply == "more":
                    self._asked += 1
                elif reply in _COMMANDS:
                    self._commands.append(reply)

    def _keep_last_words(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self._last_words = line.decode(errors="replace").strip()[:500] or self._last_words
