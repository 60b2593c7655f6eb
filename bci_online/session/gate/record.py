"""commands.tsv: each command and each one withheld with its reason."""

import queue
import threading
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

from bci_online.storage.tables import to_cell

FILE = "commands.tsv"
COLUMNS = (
    *("time", "clock", "command", "outcome", "class"),
    *("trial", "window_end", "age_ms", "reason"),
)

Command = Literal["pulse", "start", "stop"]
Outcome = Literal["sent", "withheld", "failed"]

_RETRY_S = 1.0
_CLOSE_TIMEOUT_S = 60.0


class Row(NamedTuple):
    sample: int  # samples heard at that moment
    ago_s: float
    command: Command
    outcome: Outcome
    name: str | None
    trial: int | None
    end: int | None  # of the window that asked for it
    age_s: float | None  # of that window's last sample
    reason: str


class CommandLog:
    """`write` only adds to memory. A thread of its own does the writing, and outlasts a fault."""

    def __init__(self) -> None:
        self.counts: Counter[Outcome] = Counter()  # of pulses and starts
        self.last: Row | None = None
        self.last_s = 0.0
        self.error: str | None = None
        self._waiting: queue.SimpleQueue[tuple[Row, float] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def begin(self, path: Path, rate_hz: float) -> None:
        """Start the file, or go on at its end."""
        self._thread = threading.Thread(
            target=self._run, args=(path, rate_hz), name="command log", daemon=True
        )
        self._thread.start()

    def write(self, row: Row) -> None:
        if row.command != "stop":
            self.counts[row.outcome] += 1
        self.last, self.last_s = row, time.perf_counter()
        self._waiting.put((row, time.time() - row.ago_s))

    def close(self) -> None:
        self._waiting.put(None)
        if self._thread:
            self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self, path: Path, rate_hz: float) -> None:
        unwritten: list[bytes] = []
        whole: int | None = None  # the length of the file up to its last whole row
        is_open = True
        while True:
            try:
                whole = _whole_length(path) if whole is None else whole
                whole = _append(path, whole, unwritten)
                unwritten, self.error = [], None
            except OSError as error:
                self.error = f"Cannot write {FILE} ({error.strerror}). Its rows wait in memory."
            if not is_open:
                return
            try:
                item = self._waiting.get(timeout=_RETRY_S if self.error else None)
            except queue.Empty:
                continue
            if is_open := item is not None:
                unwritten.append(_line(*item, rate_hz))


def _whole_length(path: Path) -> int:
    return path.read_bytes().rfind(b"\n") + 1 if path.exists() else 0


def _append(path: Path, whole: int, lines: list[bytes]) -> int:
    header = b"" if whole else "\t".join(COLUMNS).encode() + b"\n"
    with path.open("ab") as file:
        if file.tell() > whole:  # a kill or a full disk cut the last row short
            file.truncate(whole)
        return whole + file.write(header + b"".join(lines))


def _line(row: Row, unix_s: float, rate_hz: float) -> bytes:
    cells = (
        round(row.sample / rate_hz, 6),
        datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds"),
        *(row.command, row.outcome, row.name, row.trial),
        None if row.end is None else round(row.end / rate_hz, 6),
        None if row.age_s is None else round(1e3 * row.age_s, 1),
        row.reason,
    )
    return ("\t".join(map(to_cell, cells)) + "\n").encode(errors="replace")
