"""Call a lab's `on_decision` on a thread of its own, where it can cost the session nothing."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from typing import Self

from bci_online.session.clerk import Row
from bci_online.storage.session_folder import TrialRow
from bci_online.storage.tables import from_cell, to_cell
from drivers.errors import InputError

log = logging.getLogger(__name__)

OnDecision = Callable[[TrialRow], object]

_HUNG_S = 10.0


class Listener:
    """Rows reach the callback in order. Leaving the block waits for those that are still due."""

    def __init__(self, callback: OnDecision | None) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"on_decision is {callback!r:.60}. Give a function of one argument.")
        self._callback = callback
        self._rows: queue.SimpleQueue[Row | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._call, name="on_decision", daemon=True)
        self._called_s = 0.0
        self._failures = 0
        self._is_abandoned = False

    def hear(self, row: Row) -> None:
        if self._callback:
            self._rows.put(row)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._rows.put(None)
        self._called_s = time.perf_counter()
        try:
            while self._thread.is_alive() and time.perf_counter() - self._called_s < _HUNG_S:
                self._thread.join(0.1)
        finally:
            self._is_abandoned = True
        if self._thread.is_alive():
            log.warning("on_decision has not returned for %g s, so it gets no more rows.", _HUNG_S)
        if self._failures > 1:
            log.warning("on_decision failed for %d trials.", self._failures)

    def _call(self) -> None:
        while (row := self._rows.get()) and self._callback and not self._is_abandoned:
            self._called_s = time.perf_counter()
            stored = {column: from_cell(to_cell(value)) for column, value in row.items()}
            try:
                self._callback(TrialRow.model_validate(stored))
            except BaseException as error:  # sys.exit too
                self._failures += 1
                if self._failures == 1:
                    log.exception("on_decision failed (%r). The session goes on.", error)
