"""One `bci-online` command, run as a child process."""

import codecs
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, STDOUT

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from drivers.children import ask_to_stop, start_job

_TAIL_CHARACTERS = 4000


class Job(QObject):
    """It prints into a file, not a pipe, so that a session outlives a launcher that dies."""

    printed = pyqtSignal(str)
    ended = pyqtSignal()

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__()
        self.was_stopped = False
        with tempfile.NamedTemporaryFile(prefix="bci-online-", suffix=".log", delete=False) as file:
            self._path = Path(file.name)
            self._process = start_job(
                "bci_online", *arguments, stdin=DEVNULL, stdout=file, stderr=STDOUT
            )
        self._output = self._path.open("rb")
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tail = ""
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(100)

    def stop(self) -> None:
        """Ask for an orderly end, as Ctrl-C does."""
        self.was_stopped = True
        ask_to_stop(self._process)

    @property
    def succeeded(self) -> bool:
        return self._process.returncode == 0

    @property
    def message(self) -> str:
        """The command's own words for why it failed."""
        _, found, message = f"\n{self._tail}".rpartition("\nError: ")
        if found:
            return message.strip()
        if self.was_stopped:
            return "Stopped."
        return f"The command ended with status {self._process.returncode}. See its output below."

    def _poll(self) -> None:
        has_ended = self._process.poll() is not None
        if text := self._decoder.decode(self._output.read()).replace("\r", ""):
            self._tail = (self._tail + text)[-_TAIL_CHARACTERS:]
            self.printed.emit(text)
        if has_ended:
            self._timer.stop()
            self._output.close()
            with suppress(OSError):
                self._path.unlink()
            self.ended.emit()
