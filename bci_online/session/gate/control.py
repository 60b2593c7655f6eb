"""What the device is told, and when. These are the rules alone, with no thread and no port."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

from bci_online.session.gate.conditions import Gate, Span
from bci_online.session.gate.record import Command, Outcome, Row
from drivers.outputs.commands import CommandSettings

HANG_S = 3.0  # longer than the longest pulse and its gap
NO_OUTPUT = "output failed"


class Request(NamedTuple):
    """A decision that asks for a command."""

    name: str | None  # its class
    span: Span
    trial: int | None = None


class Call(NamedTuple):
    """What to do to the output, now."""

    command: Command | Literal["heartbeat"]
    request: Request | None
    reason: str
    sample: int
    at_s: float


class Control:
    """The decoder's thread hands in decisions; the output's thread asks for its `next_call`.

    The gate is asked again at the moment of each call, so nothing that waited goes out late. The
    lock is never held during input or output. With `window_s`, the time between sliding windows,
    a sustained device follows those; without, it starts at a trial's decision. `announce` is told
    the class when the device goes on, and None when it goes off.
    """

    def __init__(
        self,
        settings: CommandSettings,
        gate: Gate,
        write: Callable[[Row], None],
        announce: Callable[[str | None], None],
        *,
        sustained: bool,
        window_s: float | None,
    ) -> None:
        self.sustained = sustained
        self.on: Request | None = None  # what the device is on for
        self.hung = False
        self._settings, self._gate, self._write, self._announce = settings, gate, write, announce
        self._command: Command = "start" if sustained else "pulse"
        self._window_s = window_s if sustained else None
        self._lock = threading.Lock()
        self._waiting: deque[Request] = deque()
        self._calling: Call | None = None
        self._available = True
        self._to_stop: str | None = None  # the reason for a stop that is due
        self._asked: tuple[str | None, bool] = (None, True)
        self._latest = Span(0, 0)  # the newest window that keeps the device on
        self._started_s = self._beat_s = self._stopped_s = -math.inf

    def trial(self, request: Request, *, status: str, confidence: float, cue: str) -> None:
        """Take a cued trial's decision."""
        if self._window_s or (request.name and request.name not in self._settings.codes):
            return
        objection = None
        if status != "ok":
            objection = status
        elif not confidence >= self._settings.min_confidence:
            objection = "low confidence"
        elif self._settings.cued_only and request.name != cue:
            objection = "not cued"
        with self._lock:
            self._ask(request, objection)

    def window(self, request: Request, *, status: str, cue: str | None) -> None:
        """Take a sliding window. A class gets one chance to start each time that it is active."""
        if not self._window_s:
            return
        name = request.name if request.name in self._settings.codes else None
        allowed = not self._settings.cued_only or name in (cue, None)
        objection = status if status != "ok" else None if allowed else "not cued"
        with self._lock:
            self._latest = request.span
            is_new, self._asked = (name, allowed) != self._asked, (name, allowed)
            if is_new or objection:
                reason = objection or "released"
                while self._waiting:
                    self._withhold(self._waiting.popleft(), reason)
                if self.on:
                    self._to_stop = self._to_stop or reason
            if is_new and name and not (self.on and self.on.name == name and objection):
                self._ask(request, objection)

    def require_stop(self, reason: str) -> None:
        """Send a stop next, whether or not the device is known to be on."""
        with self._lock:
            if self.sustained:
                self._to_stop = self._to_stop or reason

    def set_available(self, available: bool) -> None:
        with self._lock:
            self._available = available
            self._review()

    def review(self) -> None:
        """Notice a call that hangs, and withhold what may no longer go out."""
        with self._lock:
            self._review()

    def next_call(self) -> Call | None:
        """Return what to do to the output at once. Report back with `done`."""
        with self._lock:
            self._review()
            if self._available:
                self._calling = self._choose(self._gate.clock())
            return self._calling

    def done(self, fault: str | None = None) -> None:
        """The last call has returned, or has raised `fault`."""
        with self._lock:
            call, self._calling = self._calling, None
            if self.hung:  # a start may have left just now
                self.hung, self._to_stop = False, "output returned" if self.sustained else None
            elif call:
                self._settle(call, fault)
            self._available = not fault

    def _ask(self, request: Request, objection: str | None) -> None:
        if objection:
            shut = self._gate.refusal(request.span)
            reasons = [*(shut.split("; ") if shut else ()), objection]
            self._withhold(request, "; ".join(dict.fromkeys(reasons)))
        else:
            self._waiting.append(request)
        self._review()

    def _review(self) -> None:
        now_s = self._gate.clock()
        if self._calling and not self.hung and now_s - self._calling.at_s > HANG_S:
            self.hung = True
            self._settle(self._calling, "no answer")
        for request in [self._waiting.popleft() for _ in range(len(self._waiting))]:
            since = request.span.end if self.sustained else None
            reason = self._gate.refusal(request.span, since=since)
            if not reason and (self.hung or not self._available):
                reason = NO_OUTPUT
            if reason:
                self._withhold(request, reason)
            else:
                self._waiting.append(request)

    def _choose(self, now_s: float) -> Call | None:
        settings, gate = self._settings, self._gate
        if self.on and not self._to_stop:
            span = self._latest if self._window_s else gate.newest
            self._to_stop = gate.refusal(span, since=self.on.span.end, grace_s=self._window_s or 0)
            if not self._to_stop and now_s - self._started_s >= settings.max_on_s:
                self._to_stop = "longest on-time"
        if self._to_stop:
            reason, self._to_stop = self._to_stop, None
            return Call("stop", self.on, reason, gate.head, now_s)
        while self._waiting:
            request = self._waiting.popleft()
            if self.on or now_s - self._stopped_s < settings.min_off_s:
                self._withhold(request, "already on" if self.on else "pause between activations")
            elif self.sustained:
                self.on, self._started_s, self._beat_s = request, now_s, now_s
                self._announce(request.name)
                return Call("start", request, "", gate.head, now_s)
            else:
                return Call("pulse", request, "", gate.head, now_s)
        if self.on and now_s - self._beat_s >= settings.heartbeat_s:
            self._beat_s = now_s
            return Call("heartbeat", self.on, "", gate.head, now_s)
        return None

    def wait_s(self) -> float:
        """Return how long the output's thread may sleep if nothing wakes it."""
        if not self.on:
            return math.inf
        settings = self._settings
        due_s = min(self._beat_s + settings.heartbeat_s, self._started_s + settings.max_on_s)
        return due_s - self._gate.clock()

    def _settle(self, call: Call, fault: str | None) -> None:
        outcome: Outcome = "failed" if fault else "sent"
        reason = "; ".join(filter(None, (call.reason, fault)))
        if call.command in ("start", "pulse"):
            self._note(call.command, outcome, call.request, reason, call.sample, call.at_s)
        # After a fault the heartbeat ends, and so the device stops by itself.
        if call.command == "stop" or (fault and self.on):
            self._note("stop", outcome, self.on, reason, call.sample, call.at_s)
            if self.on:  # any other stop that fell due meanwhile was for this activation
                self.on = self._to_stop = None
                self._stopped_s = self._gate.clock()
                self._announce(None)

    def _withhold(self, request: Request, reason: str) -> None:
        self._note(self._command, "withheld", request, reason, self._gate.head, self._gate.clock())

    def _note(
        self,
        command: Command,
        outcome: Outcome,
        request: Request | None,
        reason: str,
        sample: int,
        at_s: float,
    ) -> None:
        ago_s = self._gate.clock() - at_s
        name, trial = (request.name, request.trial) if request else (None, None)
        end = age_s = None
        if request and command != "stop":
            end = request.span.end
            age_s = self._gate.age_s(end) - ago_s
        self._write(Row(sample, ago_s, command, outcome, name, trial, end, age_s, reason))
