"""The session's log. Threads only append to memory; the clerk does the writing."""

import logging
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

PACKAGES = ("bci_online", "stimulus", "drivers")


class Note(NamedTuple):
    number: int  # from 1
    level: int
    text: str


class Journal(logging.Handler):
    """Takes the project's log for the length of a session.

    A terminal on hold or a stalled disk then cannot block the acquisition or the decoder.
    """

    def __init__(self, path: Path | None) -> None:
        super().__init__(logging.INFO)
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self.recent: deque[Note] = deque(maxlen=200)
        self._path = path
        self._waiting: deque[logging.LogRecord] = deque(maxlen=10_000)
        self._saved: dict[logging.Logger, tuple[list[logging.Handler], int, bool]] = {}

    def __enter__(self) -> Self:
        for logger in map(logging.getLogger, PACKAGES):
            self._saved[logger] = (logger.handlers, logger.level, logger.propagate)
            logger.handlers, logger.propagate = [self], False
            logger.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        for logger, (handlers, level, propagate) in self._saved.items():
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
        self.drain()

    def emit(self, record: logging.LogRecord) -> None:
        number = self.recent[-1].number + 1 if self.recent else 1
        self.recent.append(Note(number, record.levelno, record.getMessage()))
        self._waiting.append(record)

    def keep(self, warning: str) -> None:
        """Put in the file a warning that the operator has already been given."""
        self._waiting.append(logging.LogRecord("", logging.WARNING, "", 0, warning, None, None))

    def drain(self) -> None:
        """Write what has been logged since the last call."""
        records = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if records and self._path:
            # A full disk is the recorder's to report.
            with (
                suppress(OSError),
                self._path.open("a", encoding="utf-8", errors="replace") as file,
            ):
                file.writelines(f"{self.format(record)}\n" for record in records)
