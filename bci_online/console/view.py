"""The view that shows a session in the console process, and copes with losing it."""

import logging
import time
from collections.abc import Callable
from typing import Protocol

from bci_online.console.feed import Feed, describe
from bci_online.console.process import ConsoleProcess
from bci_online.session.runtime import Session, View

log = logging.getLogger(__name__)

_OPEN_TIMEOUT_S = 90.0
_REOPENINGS = 2


class Terminal(View, Protocol):
    beside_window: bool  # then it leaves the start, and the electrodes, to the window
    reopen_window: Callable[[], None] | None

    @property
    def attended(self) -> bool: ...

    def stand_in(self) -> View:
        """Return a view that can take over a session, and starts nothing by itself."""


class ConsoleView:
    """Shows a session in a window and in `terminal`, which remains if the window goes."""

    def __init__(self, terminal: Terminal, *, wait_for_start: bool = False) -> None:
        self.process: ConsoleProcess | None = None
        self.fallback = terminal.stand_in()
        self._terminal = terminal
        self._waits_for_start = wait_for_start
        self._is_wanted = self._was_closed = False

    @property
    def attended(self) -> bool:
        """Whether an operator can answer. A window that they closed opens again for that."""
        return self.process is not None or self._was_closed or self._terminal.attended

    def open(self, session: Session) -> None:
        self._reopenings = 0
        self._is_wanted = self._was_closed = False
        self._terminal.beside_window = True
        self._terminal.reopen_window = self.reopen
        self._terminal.open(session)
        self._open_window(session)
        # Live cues from elsewhere will not wait for the window, but a recording can.
        if not (self._waits_for_start or session.kind == "replay"):
            session.resume()

    def reopen(self) -> None:
        """Ask for a new window, in place of one that is gone, frozen or hidden. Any thread may."""
        self._is_wanted = True

    def update(self, session: Session) -> None:
        # An operator who closed the window needs it again when the session waits for them.
        if self._is_wanted or (self._was_closed and session.state == "paused"):
            self._is_wanted = self._was_closed = False
            self._close_window()
            self._open_window(session)
        if process := self.process:
            if process.has_opened and session.state == "waiting" and not self._waits_for_start:
                session.resume()
            overdue = not process.has_opened and time.perf_counter() > self._open_by_s
            if process.has_ended or overdue:
                self._lose_window(session, process)
            elif process.wants_more:
                process.send(self._feed.take())
        self._terminal.update(session)

    def close(self) -> None:
        self._close_window()
        self._terminal.close()

    def _open_window(self, session: Session) -> None:
        setup = describe(session, waits_for_start=self._waits_for_start)
        self._feed = Feed(session, setup.classes)
        self._open_by_s = time.perf_counter() + _OPEN_TIMEOUT_S
        self._terminal.beside_window = True
        self.process = ConsoleProcess(setup, lambda name, *given: getattr(session, name)(*given))

    def _close_window(self) -> str | None:
        process, self.process = self.process, None
        if process is None:
            return None
        self._feed.close()
        return process.close()

    def _lose_window(self, session: Session, process: ConsoleProcess) -> None:
        has_hung = not process.has_ended
        fault = self._close_window()
        if session.state == "ended":
            return
        if fault and process.has_opened and self._reopenings < _REOPENINGS:
            self._reopenings += 1
            log.warning("The console crashed (%s). The session goes on; reopening it.", fault)
            self._open_window(session)
            return
        if has_hung:
            fault = f"it did not open in {_OPEN_TIMEOUT_S:.0f} s"
        is_held = session.kind != "replay" and session.state != "running"
        if not fault and (is_held or session.kind == "monitor"):
            log.info("The console was closed, so the session ends.")
            session.stop()
            return
        self._terminal.beside_window, self._was_closed = False, not fault
        what = f"The console failed ({fault})" if fault else "The console was closed"
        level = logging.WARNING if fault else logging.INFO
        log.log(level, "%s. The session goes on in the terminal; Ctrl-C stops it.", what)
        if session.kind == "replay":  # cues and devices wait for the operator's word
            session.resume()
