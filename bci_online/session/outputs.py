"""Where decisions go: LSL streams, and through the gate to an orthosis, a stimulator or a game."""

import json
import math
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bci_online.config.schema import Config
from bci_online.session.decider import Decision
from bci_online.session.gate.conditions import STALE, Gate, Span
from bci_online.session.gate.control import Control, Request
from bci_online.session.gate.line import Line
from bci_online.session.gate.movements import ACTION, Movements
from bci_online.session.gate.record import FILE, CommandLog
from drivers.errors import InputError
from drivers.lsl.streams import load_pylsl
from drivers.source import Marker

DECISION_STREAM = "bci-online-decisions"
CONTINUOUS_STREAM = "bci-online-continuous"

_STALE_NOTE_S = 10.0


class DeviceState(NamedTuple):
    """The gate and the device at one moment. The counts are of pulses and starts."""

    output: str | None  # its name, or None if the session commands nothing
    on: str | None  # the class that the device is on for
    shut: str | None  # why the gate is shut
    sent: int
    withheld: int  # or failed
    last: str  # the last command and what became of it, in words


class Outputs:
    """Publishing never waits for a listener or a device. A replay is never allowed to `command`."""

    def __init__(self, config: Config, classes: Sequence[str], *, lsl: bool, command: bool) -> None:
        self.source_id = f"{DECISION_STREAM}-{secrets.token_hex(4)}"
        self.lsl = lsl
        self.gate = Gate(config.commands.max_age_s, live=command)
        self.act: Callable[[str, Any], None] = lambda name, value: None  # records an action
        self._classes, self._commands = classes, config.commands
        self._trial_s = config.trial.window[1] - config.trial.window[0]
        self._movements, self._log = Movements(), CommandLog()
        self._decisions: Any = None
        self._windows: Any = None
        self._control: Control | None = None
        self._line: Line | None = None
        rate_hz = (config.evidence if config.accumulates else config.continuous).rate_hz
        if lsl:
            self._open_streams(rate_hz if config.slides else None)
        if command and config.commands.has_device:
            _check(config)
            self._control = Control(
                config.commands,
                self.gate,
                self._log.write,
                lambda name: self.act(ACTION, name),
                sustained=config.commands.part.sustained,
                window_s=1 / rate_hz if config.slides else None,
            )
            self._line = Line(config.commands, self._control)
            self.gate.on_shut = self._line.wake

    def begin(self, rate_hz: float, folder: Path, first_sample: int = 0) -> None:
        """Start the log of commands, and make sure that the device is off."""
        self.gate.rate_hz, self.gate.head = rate_hz, first_sample
        if self._control and self._line:
            self._log.begin(folder / FILE, rate_hz)
            self._control.require_stop("session began")
            self._line.wake()

    @property
    def error(self) -> str | None:
        """What the operator should know about the device, with the mend."""
        last, late = self._log.last, None
        is_recent = time.perf_counter() - self._log.last_s < _STALE_NOTE_S
        if last and is_recent and STALE in last.reason.split("; "):
            late = (
                f"The signal was over {self._commands.max_age_s:g} s old (commands.max_age_s), "
                "so the gate shut. If that goes on, check the amplifier's link and the CPU load."
            )
        return (self._line and self._line.error) or self._log.error or late

    def state(self) -> DeviceState:
        on, row, counts = self._control and self._control.on, self._log.last, self._log.counts
        words = (
            (row.command, row.name, row.outcome, row.reason and f"({row.reason})") if row else ()
        )
        return DeviceState(
            self._commands.kind if self._control else None,
            on.name if on else None,
            self.gate.refusal(self.gate.newest),
            counts["sent"],
            counts["withheld"] + counts["failed"],
            " ".join(filter(None, words)),
        )

    def publish(self, decision: Decision, end_sample: int) -> None:
        """Hand on a cued trial, whose window ended before `end_sample`."""
        span = Span(end_sample - round(self._trial_s * self.gate.rate_hz), end_sample)
        status = _soundness(decision.status, decision.unsound)
        if self._decisions:
            message = {
                "trial": decision.trial,
                "onset": decision.onset,
                "decoded": decision.decoded,
                "feedback": decision.feedback,
                "confidence": None if math.isnan(decision.confidence) else decision.confidence,
                "status": decision.status,
                "withheld": self.gate.refusal(span) or (None if status == "ok" else status),
            }
            self._decisions.push_sample([json.dumps(message)])
        if self._control and self._line:
            request = Request(decision.feedback, span, decision.trial)
            confidence = decision.feedback_confidence
            self._control.trial(request, status=status, confidence=confidence, cue=decision.cue)
            self._line.wake()

    def publish_window(
        self,
        probabilities: Sequence[float],
        active: int | None,
        *,
        span: tuple[int, int] | None = None,
        status: str = "ok",
        unsound: str = "",
        cue: int | None = None,
    ) -> None:
        """Hand on a sliding window.

        The stream gets each class's probability, then the active class counted from 1. That is 0
        if there is none, and while the gate is shut.
        """
        window = Span(*span) if span else Span(self.gate.head, self.gate.head + 1)
        status = _soundness(status, unsound)
        if self._control and self._line:
            name, cued = (None if each is None else self._classes[each] for each in (active, cue))
            self._control.window(Request(name, window), status=status, cue=cued)
            self._line.wake()
        if self._windows:
            shown = 0
            if active is not None and status == "ok" and not self.gate.refusal(window):
                shown = active + 1
            self._windows.push_sample([*probabilities, shown])

    def release(self) -> None:
        """Stop a device that follows the sliding windows, because no more will come."""
        if self._control and self._line:
            self._control.window(Request(None, self.gate.newest), status="ok", cue=None)
            self._line.wake()

    def follow(self, markers: Iterable[Marker]) -> None:
        """Read each chunk's markers, before its windows, to learn when the device was on."""
        self._movements.follow(markers)

    def moved(self, first_sample: int, end_sample: int) -> bool:
        """Return whether the device was on during a window, which must then not be adapted on."""
        return self._movements.overlap(first_sample, end_sample)

    def close(self) -> None:
        """Stop the device and release it."""
        self.gate.shut("stopped")
        if self._line:
            self._line.close()
        self._log.close()
        self._decisions = self._windows = None

    def _open_streams(self, window_rate_hz: float | None) -> None:
        pylsl = load_pylsl()
        info = pylsl.StreamInfo(DECISION_STREAM, "Decisions", 1, 0, "string", self.source_id)
        self._decisions = pylsl.StreamOutlet(info)
        if window_rate_hz:
            info = pylsl.StreamInfo(
                *(CONTINUOUS_STREAM, "Probabilities", len(self._classes) + 1),
                *(window_rate_hz, "float32", f"{self.source_id}-continuous"),
            )
            info.set_channel_labels([*self._classes, "active"])
            self._windows = pylsl.StreamOutlet(info)


def _soundness(status: str, unsound: str) -> str:
    return unsound if status == "ok" and unsound else status


def _check(config: Config) -> None:
    commands = config.commands
    if commands.cued_only and commands.part.sustained and config.slides and not config.accumulates:
        raise InputError(
            "commands.cued_only needs cues, which [continuous] does not follow. Set "
            "evidence.enabled = true in its place, or leave cued_only out."
        )
