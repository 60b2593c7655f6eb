"""Show a session on a thread of its own, so that a view which blocks holds up nothing else."""

import logging
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from bci_online.session.runtime import Session

log = logging.getLogger(__name__)

_TICK_S = 0.1
_CLOSING_S = 3.0


class View(Protocol):
    """Shows a session, and may steer it.

    Two attributes are optional. `fallback` is the view that takes over if this one raises, and
    `attended` is true while an operator can answer.
    """

    def open(self, session: "Session") -> None:
        """Get ready, and call `session.resume()` now or when the operator says so."""

    def update(self, session: "Session") -> None: ...

    def close(self) -> None: ...


class Viewer(threading.Thread):
    """Opens a view, updates it ten times a second and once after the end, and closes it."""

    def __init__(self, session: "Session", view: View | None) -> None:
        super().__init__(name="view", daemon=True)
        self.is_lost = False  # every view has failed
        self._session, self._view = session, view
        self._ending = threading.Event()

    @property
    def attended(self) -> bool:
        return bool(getattr(self._view, "attended", False))

    def run(self) -> None:
        while view := self._view:
            try:
                view.open(self._session)
                while not self._ending.is_set():
                    view.update(self._session)
                    self._ending.wait(_TICK_S)
                view.update(self._session)
                self._view = None
            except (Exception, SystemExit):
                log.exception("The operator's view failed. The recording goes on.")
                self._view = None if self._ending.is_set() else getattr(view, "fallback", None)
                self.is_lost = self._view is None
            with suppress(Exception):
                view.close()

    def close(self) -> None:
        self._ending.set()
        if self.is_alive():
            self.join(_CLOSING_S)
