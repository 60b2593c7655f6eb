"""Write to the terminal without waiting for it.

Ctrl-S, a click in Windows' console or a pipe that nobody reads blocks every write.
"""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial

from bci_online.console.launched import is_launched, marked
from bci_online.session.journal import PACKAGES


class Scribe:
    """Does the writing in order, on a thread that the program waits for only when it exits."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "terminal")
        self._last: Future[object] | None = None

    @property
    def is_busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def write(self, action: Callable[[], object], *, patience_s: float = 0.0) -> None:
        """A little patience keeps the order with `print`. A write that fails is dropped."""
        with suppress(RuntimeError):  # the program is exiting
            self._last = written = self._thread.submit(action)
            wait([written], patience_s)


scribe = Scribe()


class _Handler(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        scribe.write(partial(super().emit, record), patience_s=0.0 if scribe.is_busy else 1.0)

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        return marked("Warning", text) if is_launched() and record.levelno > logging.INFO else text

    def flush(self) -> None:
        """Without the handler's lock, which a blocked write would keep from every caller."""
        if not getattr(self.stream, "closed", False):
            self.stream.flush()


def show_log() -> None:
    """Print the project's warnings and progress notes on standard error."""
    for name in PACKAGES:
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO)
        logger.handlers = [_Handler()]
