"""Present a schedule: draw each step, send its code on the flip, and obey keys and commands."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from drivers.outputs.triggers import Triggers
from stimulus.feedback import DecisionInlet, TrialMatcher
from stimulus.flip_log import FlipLog
from stimulus.job import Job, Report
from stimulus.link import Link
from stimulus.pacing import Pacer
from stimulus.schedule import MIN_PHASE_S, Picture, Schedule, Step
from stimulus.screen import Screen
from stimulus.words import class_direction, class_word, message

_CONSUMER_PATIENCE_S = 3.0
_DECISION_PATIENCE_S = 0.75
_MESSAGE_KEYS = ("waiting", "paused", "correct", "incorrect")


class _AbortedError(Exception):
    """Unwinds the presentation from wherever it is waiting."""


@dataclass
class Presenter:
    """One presentation, on devices that are already open."""

    job: Job
    schedule: Schedule
    link: Link
    screen: Screen
    pacer: Pacer
    triggers: Triggers
    markers: Any  # A pylsl.StreamOutlet.
    decisions: DecisionInlet | None
    log: FlipLog

    def __post_init__(self) -> None:
        self._begun = self._pause_wanted = self._paused = False
        self._answer: str | None = None
        self._trigger_error: str | None = None
        self._cue_time = -math.inf
        self._matcher = TrialMatcher(self.job.window_end_s)
        language = self.job.protocol.language
        self._messages = {key: Picture("text", message(key, language)) for key in _MESSAGE_KEYS}
        pictures = {step.picture for step in self.schedule.steps} | set(self._messages.values())
        if self.decisions:
            names = (*self.schedule.cue_pictures, *self.job.classes)
            pictures |= set(map(self._feedback_picture, names))
        self.screen.prepare(pictures)

    def run(self) -> bool:
        """Present every step. Returns False if aborted."""
        try:
            self._wait_to_begin()
            for step in self.schedule.steps:
                if step.may_pause_before and self._pause_wanted:
                    self._pause()
                self._present(step)
        except _AbortedError:
            self._show(Step("aborted", Picture("blank"), 0.0))
            return False
        return True

    def _wait_to_begin(self) -> None:
        self.screen.picture = self._messages["waiting"]
        self.pacer.flip()
        self._hold(math.inf, lambda: self._begun)
        # A marker pushed before its reader connects is lost.
        self._hold(self.pacer.now() + _CONSUMER_PATIENCE_S, self.markers.have_consumers)
        if self.markers.have_consumers():
            return
        if self.job.triggers.has_hardware:
            self.link.warn_once(
                "No program reads the LSL markers, so only the trigger port carries the codes. "
                "Check that the recording has started."
            )
        else:
            self.link.warn_once(
                "Waiting for a program to read the LSL markers. Start the recording, "
                "or set a port in [triggers]."
            )
            self._hold(math.inf, self.markers.have_consumers)

    def _pause(self) -> None:
        self._show(Step("pause", self._messages["paused"], 0.0))
        self.link.report(Report(kind="paused"))
        self._paused = True
        self._hold(math.inf, lambda: not self._pause_wanted)
        self._paused = False
        self.link.report(Report(kind="resumed"))

    def _present(self, step: Step) -> None:
        response = None
        if step.role == "feedback" and (response := self._await_feedback()):
            step = replace(step, picture=self._feedback_picture(response))
        elif step.role == "answer" and (response := self._answer):
            verdict = "correct" if response == class_direction(step.cue or "") else "incorrect"
            code = self.schedule.answer_codes[response]
            step = replace(step, picture=self._messages[verdict], code=code)
        shown = self._show(step, response)
        due = shown + step.seconds
        if step.role == "cue" and step.trial:
            self._cue_time = shown
            self._matcher.cued(step.trial, shown)
        if step.ends_task:
            due = max(due, self._cue_time + self.job.window_end_s + self.pacer.early_s)
        if step.role == "question":
            self._hold(shown + MIN_PHASE_S)  # Keys pressed before it appeared are no answer.
            self._answer = None
            self._hold(math.inf, lambda: self._answer is not None)
        else:
            self._hold(due, lambda: step.role == "break" and self._pause_wanted)

    def _show(self, step: Step, response: str | None = None) -> float:
        is_cue = step.role == "cue"
        self.screen.picture, self.screen.patch_lit = step.picture, is_cue
        shown, dropped = self.pacer.flip()
        if step.code is not None:
            lag_s = self.job.display.lag_ms / 1000
            self.triggers.send(step.code, delay_s=lag_s)
            self.markers.push_sample([str(step.code)], shown + lag_s)
            self.link.report(
                Report(
                    kind="code",
                    text=step.phase,
                    code=step.code,
                    trial=step.trial,
                    is_cue=is_cue,
                    lsl_time=shown + lag_s,
                )
            )
        self.log.write(step, shown, response, dropped)
        if dropped and self.pacer.synced and step.trial:
            self.link.warn_once("Frames are being dropped. Close other programs on this computer.")
        return shown

    def _await_feedback(self) -> str | None:
        """The class to show, if this trial's decision comes in time and was scored."""
        if not (self.decisions and self.decisions.connected):
            self.link.warn_once("No decoder is connected, so feedback is neutral until one is.")
        elif self._matcher.current is None:
            due = self._cue_time + self.job.window_end_s
            self._hold(due + _DECISION_PATIENCE_S, lambda: self._matcher.current is not None)
        decision = self._matcher.current
        return decision.feedback if decision and decision.status == "ok" else None

    def _feedback_picture(self, name: str) -> Picture:
        # A decoder may know classes that are not cues, such as the inner-speech conditions.
        word = class_word(name, self.job.protocol.language)
        cues = self.schedule.cue_pictures
        picture = cues.get(name) or cues.get(class_word(name, "en")) or Picture("word", word)
        return picture._replace(is_feedback=True)

    def _hold(self, due: float, done: Callable[[], bool] = lambda: False) -> None:
        def interrupted() -> bool:
            self._take_input()
            return done()

        self.pacer.hold(due, interrupted)

    def _take_input(self) -> None:
        for event in (*self.link.commands(), *self.screen.keys()):
            if event in ("abort", "escape"):
                raise _AbortedError
            if event == "begin":
                self._begun = True
            elif event in ("pause", "resume"):
                self._pause_wanted = event == "pause"
            elif event == "space" and not self._begun:  # On one screen, we cover the console.
                self._begun = True
                self.link.report(Report(kind="resumed"))
            elif event == "space":  # A second press does not undo a pause that is yet to come.
                self._pause_wanted = not self._paused
            elif event in self.schedule.answer_codes and self._answer is None:
                self._answer = event
        for arrival in self.decisions.drain() if self.decisions else ():
            self._matcher.received(*arrival)
        if (error := self.triggers.error) != self._trigger_error:
            self._trigger_error = error
            self.link.report(Report(kind="warning", text=error or "The trigger port is back."))
