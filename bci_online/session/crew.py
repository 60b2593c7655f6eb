"""A session's threads, and what became of each. None that fails or hangs costs the recording."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from bci_online.streaming.ring import Reader, RingBuffer
from bci_online.streaming.worker import Worker
from drivers.errors import InputError, RunError

log = logging.getLogger(__name__)


class Crew:
    """Runs the jobs, and keeps the first failure for the session to raise once it has ended."""

    def __init__(self, log_path: Path | None) -> None:
        self.failure: Exception | None = None
        self.failed: dict[str, str] = {}  # by job, what the operator is told
        self._log_path = log_path
        self._workers: dict[str, Worker] = {}

    def add(self, name: str, job: Callable[[], None]) -> None:
        self._workers[name] = Worker(name, job)

    def start(self) -> None:
        for worker in self._workers.values():
            worker.start()

    def is_alive(self, name: str) -> bool:
        return name in self._workers and self._workers[name].is_alive()

    def has_ended(self, name: str) -> bool:
        return name in self._workers and not self._workers[name].is_alive()

    def join(self, name: str, timeout_s: float | None = None) -> None:
        if self.is_alive(name):
            self._workers[name].join(timeout_s)

    def check(self) -> None:
        for name, worker in self._workers.items():
            if worker.error and name not in self.failed:
                self.fail(name, worker.error)

    def fail(self, name: str, error: Exception) -> None:
        goes_on = (
            " The recording goes on." if name == "decoder" and self.is_alive("recorder") else ""
        )
        foreseen = isinstance(error, InputError | RunError)
        text = f"The {name} stopped: {str(error).rstrip('.') or type(error).__name__}."
        self.failed[name] = text + goes_on
        if goes_on or not foreseen:
            log.error("%s%s", text, goes_on, exc_info=None if foreseen else error)
        if not foreseen:
            error = RunError(f"{text} See {self._log_path}." if self._log_path else text)
        self.failure = self.failure or error


class Progress:
    """Tells a decoder that hangs from one that has nothing to do."""

    def __init__(self, reader: Reader, ring: RingBuffer) -> None:
        self._reader, self._ring = reader, ring
        self._position, self._moved_s = reader.position, time.perf_counter()
        self._was_idle = True

    def is_hung(self, patience_s: float) -> bool:
        position, now_s = self._reader.position, time.perf_counter()
        if position != self._position or self._was_idle:
            self._position, self._moved_s = position, now_s
        self._was_idle = position >= self._ring.head and not self._ring.closed
        return now_s - self._moved_s > patience_s
