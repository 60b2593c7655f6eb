"""What the keys and the supervisor's commands ask of a presentation."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass

from stimulus.job import Report

_READING_S = 0.4  # Escape pressed twice in a hurry is no answer to the question.


class AbortedError(Exception):
    """Unwinds the presentation from wherever it is waiting."""


@dataclass
class Controls:
    """Give it each command and key; the presenter reads what is wanted."""

    report: Callable[[Report], None]
    answer_keys: Collection[str] = ()
    begun: bool = False
    pause_wanted: bool = False  # At the next trial or run.
    break_off: bool = False  # Pause now.
    no_signal: bool = False
    asked_at: float | None = None  # When Escape raised the question of ending the session.
    paused: bool = False  # The presenter sets this and the next.
    awaits_ready: bool = False
    answer: str | None = None
    alarm: str = ""
    aside_wanted: bool = False
    resumed_by: str = ""  # "space" if a key ended the last pause, and not a command.

    def command(self, line: str) -> None:
        name, _, argument = line.partition(" ")
        if name == "abort":
            raise AbortedError
        if name == "begin":
            self.begun = True
            if not self.pause_wanted:
                self.asked_at = None
        elif name == "pause":
            self.pause_wanted, self.no_signal = True, argument == "signal"
            self.break_off |= self.no_signal
        elif name == "resume":
            self.awaits_ready &= self.pause_wanted
            self._go_on("")
        elif name == "alarm":
            self.alarm = json.loads(argument)

    def key(self, key: str, now: float) -> None:
        if key in ("tab", "click"):
            self.aside_wanted = self.paused or not self.begun
        elif self.asked_at is not None:
            self._answer_question(key, now - self.asked_at)
        elif key == "escape":
            self.asked_at = now
            if self.begun:
                self.pause_wanted = self.break_off = True
                self.report(Report(kind="pausing", text=key))
        elif key == "space" and not self.no_signal:
            self._space()
        elif key in self.answer_keys and self.answer is None:
            self.answer = key

    def _space(self) -> None:
        if not self.begun:  # On one screen, the cues cover the console.
            self.begun = True
            self.report(Report(kind="resumed", text="space"))
        elif self.paused:
            self._go_on("space")
        elif self.awaits_ready:
            self.awaits_ready = False
        elif not self.pause_wanted:  # A second press does not undo a pause that is yet to come.
            self.pause_wanted = True
            self.report(Report(kind="pausing", text="space"))

    def _answer_question(self, key: str, after_s: float) -> None:
        if key == "y" or (key == "escape" and after_s >= _READING_S):
            raise AbortedError
        if key in ("space", "n"):
            self.asked_at = None
            if not self.no_signal:
                self._go_on("space")

    def _go_on(self, by: str) -> None:
        self.resumed_by = by
        self.pause_wanted = self.no_signal = False
        self.asked_at = None
