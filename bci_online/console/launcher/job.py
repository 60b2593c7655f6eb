"""One `bci-online` command, run as a child process."""

import codecs
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE, STDOUT

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from bci_online.console import launched
from drivers.children import ask_to_stop, start_job

_TAIL_CHARACTERS = 4000
_WARNING = re.compile(r"(?:Warning: )+(.*)|(?:WARN|FAIL)  \S+ +(.*)")
_PROGRESS = re.compile(r"^(\d+) of (\d+): |^Status: .*?trial (\d+)/(\d+)")


class Job(QObject):
    """It prints into a file, not a pipe, so that a session outlives a launcher that dies."""

    printed = pyqtSignal(str)  # a line
    warned = pyqtSignal(str)
    moved = pyqtSignal(str, int, int)  # what it is doing, steps done and steps in all (or 0)
    ended = pyqtSignal()

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__()
        self.was_stopped = False
        with tempfile.NamedTemporaryFile(prefix="bci-online-", suffix=".log", delete=False) as file:
            self._path = Path(file.name)
            self._process = start_job(
                "bci_online",
                *arguments,
                environment={launched.VARIABLE: "1"},
                stdin=PIPE,
                stdout=file,
                stderr=STDOUT,
            )
        self._output = self._path.open("rb")
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tail = self._unfinished = ""
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(100)

    def stop(self) -> None:
        """Ask for an orderly end, as Ctrl-C does."""
        self.was_stopped = True
        ask_to_stop(self._process)

    def kill(self) -> None:
        self._process.kill()

    def tell(self, word: str) -> None:
        """Type a line into the session's terminal."""
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(f"{word}\n".encode())
            self._process.stdin.flush()

    @property
    def succeeded(self) -> bool:
        return self._process.returncode == 0

    @property
    def message(self) -> str:
        """The command's own words for why it failed."""
        for start in ("\nError: ", "\nNot ready. "):
            _, found, message = f"\n{self._tail}".rpartition(start)
            if found:
                return (found.removeprefix("\nError: ") + message).strip()
        if self.was_stopped:
            return "Stopped."
        return f"The command ended with status {self._process.returncode}. See the Output tab."

    def _poll(self) -> None:
        has_ended = self._process.poll() is not None
        text = self._unfinished + self._decoder.decode(self._output.read()).replace("\r", "")
        *lines, self._unfinished = (text + "\n" * has_ended).split("\n")
        for line in filter(None, lines):
            self._hear(line)
        if has_ended:
            self._timer.stop()
            self._output.close()
            assert self._process.stdin
            with suppress(OSError):
                self._process.stdin.close()
            with suppress(OSError):
                self._path.unlink()
            self.ended.emit()

    def _hear(self, line: str) -> None:
        if not line.startswith("Status: "):
            self._tail = f"{self._tail}{line}\n"[-_TAIL_CHARACTERS:]
            self.printed.emit(line)
        if warning := _WARNING.fullmatch(line):
            self.warned.emit(warning[1] or warning[2])
        else:
            counted = _PROGRESS.search(line)
            done, total = map(int, filter(None, counted.groups())) if counted else (0, 0)
            self.moved.emit(" ".join(line.removeprefix("Status: ").split()), done, total)
