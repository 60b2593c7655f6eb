"""The thread that writes a session's tables and log, so that no other waits for the disk."""

import logging
import queue
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from bci_online.storage.tables import TableWriter, read_columns, read_table
from drivers.errors import RunError

log = logging.getLogger(__name__)

Row = dict[str, object]

_TRIALS = "trials.tsv"
_RISING = ("trial", "onset", "time")  # the columns by which a row is known to be stored
_IDLE_S = 0.1
_DISK_EVERY_S = 1.0


class Table:
    """Takes rows on any thread."""

    def __init__(
        self, name: str, columns: Sequence[str], put: Callable[["Table", Row], None]
    ) -> None:
        self.name, self.columns = name, columns
        self._put = put

    def write(self, values: Iterable[object]) -> None:
        self._put(self, dict(zip(self.columns, values, strict=True)))


class Clerk:
    """Tables that exist are continued. With `catching_up`, rows that they hold are left out."""

    def __init__(
        self,
        folder: Path | None,
        *,
        on_trial: Callable[[Row], None] | None = None,
        catching_up: bool = False,
    ) -> None:
        self.free_bytes: int | None = None
        self.before_trial: Callable[[], None] | None = None  # called before a trial's row is stored
        self._folder, self._on_trial, self._catching_up = folder, on_trial, catching_up
        self._rows: deque[tuple[Table, Row | None]] = deque()
        self._wake: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False ends the thread
        self._chores: deque[Callable[[], None]] = deque()
        self._last: dict[str, dict[str, float]] = {}
        self._files: dict[str, tuple[TableWriter, Sequence[str]]] = {}
        self._look_at_disk()

    def table(self, name: str, columns: Sequence[str]) -> Table:
        table = Table(name, columns, self._put)
        if self._catching_up and self._folder and (self._folder / name).exists():
            for row in deque(read_table(self._folder / name), maxlen=1):
                self._last[name] = {key: float(cell) for key in _RISING if (cell := row.get(key))}
        self._rows.append((table, None))
        return table

    def do(self, chore: Callable[[], None]) -> None:
        """Have some other small piece of writing done."""
        self._chores.append(chore)

    def finish(self) -> None:
        """Let `run` return once it has written everything."""
        self._wake.put(False)

    def run(self, each_round: Callable[[], None] = lambda: None) -> None:
        with ExitStack() as stack:
            goes_on = True
            while goes_on:
                with suppress(queue.Empty):
                    goes_on = self._wake.get(timeout=_IDLE_S)
                each_round()
                self._write_rows(stack)
                self._do_chores()
                if time.perf_counter() - self._looked_s >= _DISK_EVERY_S:
                    self._look_at_disk()

    def _put(self, table: Table, row: Row) -> None:
        last = self._last.get(table.name, {})
        if any(isinstance(new := row.get(key), int | float) and new <= last[key] for key in last):
            return
        self._rows.append((table, row))
        if table.name == _TRIALS:
            self._wake.put(True)
            if self._on_trial:
                self._on_trial(row)

    def _write_rows(self, stack: ExitStack) -> None:
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        if self.before_trial and any(row and table.name == _TRIALS for table, row in rows):
            self.before_trial()
        for table, row in rows:
            assert self._folder
            path = self._folder / table.name
            try:
                if table.name not in self._files:
                    is_begun = path.exists() and path.stat().st_size
                    columns = read_columns(path) if is_begun else table.columns
                    writer = TableWriter(path, columns, append=True)
                    stack.callback(_close, writer)
                    self._files[table.name] = writer, columns
                if row:
                    writer, columns = self._files[table.name]
                    writer.write(map(row.get, columns))
            except OSError as error:
                raise RunError(
                    f"Cannot write {path} ({error.strerror or error}). Free some disk space, then "
                    "resume the session or start a new one."
                ) from error

    def _do_chores(self) -> None:
        while self._chores:
            try:
                self._chores.popleft()()
            except OSError as error:
                log.warning("Cannot write %s (%s).", error.filename, error.strerror)

    def _look_at_disk(self) -> None:
        self._looked_s = time.perf_counter()
        with suppress(OSError):
            self.free_bytes = shutil.disk_usage(self._folder).free if self._folder else None


def _close(writer: TableWriter) -> None:
    with suppress(OSError):  # only after a failed write, which has been raised
        writer.close()
