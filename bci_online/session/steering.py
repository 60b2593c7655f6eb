"""Whether a session waits, runs or is paused, and what that means for the cues and the gate."""

import logging
import threading
from collections.abc import Callable

from bci_online.session.cue_window import CueWindow
from bci_online.session.gate.conditions import LOST, Gate
from bci_online.session.status import PauseReason, State
from bci_online.streaming.acquisition import Acquisition

log = logging.getLogger(__name__)


class Steering:
    """Any thread may call any method. The gate is shut before anything that could wait.

    Only `resume`, the operator's word, opens it. `on_interruption` is told of each pause that the
    operator did not ask for.
    """

    def __init__(
        self,
        gate: Gate,
        acquisition: Acquisition,
        cues: CueWindow | None,
        on_interruption: Callable[[str], None],
        *,
        live: bool,
    ) -> None:
        self.state: State = "waiting"
        self.pause_reason: PauseReason | None = None
        self.stop_reason: str | None = None
        self.signal_lost = False
        self.halts = 0  # counts every pause asked for, so that an older word to go on is known
        self._gate, self._acquisition, self._cues, self._live = gate, acquisition, cues, live
        self._on_interruption = on_interruption
        self._lock = threading.RLock()
        gate.shut("waiting")
        self._enter("waiting")
        if cues:
            cues.process.on_pausing = self._halt

    def resume(self, *, by_key: bool = False, halts: int | None = None) -> None:
        """Start or go on, unless there has been a pause since `halts` was read.

        `by_key` says that the cues have already gone on, by a key in their own window.
        """
        with self._lock:
            cues = self._cues
            if self.state == "ended" or self.stop_reason:
                return
            if halts not in (None, self.halts) or (cues and self.signal_lost):
                if cues and by_key:
                    cues.process.pause("signal" if self.signal_lost else "operator")
                    self._hold("signal" if self.signal_lost else "operator")
                elif self.signal_lost:
                    log.warning("The cues cannot go on until the signal is back.")
                return
            if cues and cues.state != "open":
                now = self.halts
                cues.reopen(lambda: self.resume(halts=now))
                return
            if cues and not by_key:
                cues.go()
            if self.state == "paused":
                self._act("resume")
            self._enter("running")
            self._gate.open("waiting")
            self._gate.open("paused")

    def pause(self, reason: PauseReason = "operator", *, by_key: bool = False) -> None:
        self._gate.shut("paused")
        with self._lock:
            self._halt()
            if self.state == "running":
                if self._cues and not by_key and reason == "operator":
                    self._cues.process.pause()
                self._hold(reason)

    def stop(self, reason: str) -> None:
        """Takes no lock, so a signal handler may call it."""
        self._gate.shut("stopped")
        self.stop_reason = self.stop_reason or reason

    def end(self) -> None:
        self._gate.shut("stopped")
        with self._lock:
            self._enter("ended")
            if self._cues:
                self._cues.process.abort()

    def hear_signal(self, *, lost: bool) -> None:
        """Our own cues pause, and wait for the operator. Cues from elsewhere cannot be held."""
        if lost == self.signal_lost:
            return
        (self._gate.shut if lost else self._gate.open)(LOST)
        with self._lock:
            self.signal_lost, cues = lost, self._cues
            if lost and self.state in ("running", "paused"):
                self._on_interruption("the amplifier was lost")
            if not cues or self.state not in ("running", "paused"):
                return
            cues.process.pause("signal" if lost else "operator")
            if lost:
                self.pause("signal")
                log.warning("The amplifier is lost, so the cues are paused.")
            else:
                log.warning(
                    "The signal is back. Check it, then go on: Resume in the console, Enter in "
                    "the terminal, or Space in the cue window."
                )

    def lose_window(self) -> None:
        with self._lock:
            self.pause("cue window")
            self._on_interruption("the cue window closed")

    def _halt(self) -> None:
        self._gate.shut("paused")
        with self._lock:
            self._gate.shut("paused")  # again: a `resume` may have held the lock
            self.halts += 1

    def _hold(self, reason: PauseReason) -> None:
        if self.state != "paused":
            self._act("pause", reason)
            self._enter("paused", reason)

    def _act(self, name: str, value: object = None) -> None:
        if self._live:
            self._acquisition.act(name, value)

    def _enter(self, state: State, reason: PauseReason | None = None) -> None:
        self.state, self.pause_reason = state, reason
        self._acquisition.hold(not self._live and state in ("waiting", "paused"))
