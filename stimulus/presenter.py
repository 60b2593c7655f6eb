"""Present a schedule: draw each step, send its code on the flip, and obey keys and commands."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from drivers.outputs.triggers import Triggers
from stimulus import beeps
from stimulus.controls import AbortedError, Controls
from stimulus.decoder_news import DecoderNews
from stimulus.evidence import chance_hits
from stimulus.flip_log import FlipLog
from stimulus.job import Job, Report
from stimulus.link import Link
from stimulus.pacing import Pacer
from stimulus.scene import Scene
from stimulus.schedule import MIN_PHASE_S, Picture, Schedule, Step
from stimulus.screen import Screen
from stimulus.words import class_direction, class_word

_CONSUMER_PATIENCE_S = 3.0
_DECISION_PATIENCE_S = 0.75
_MESSAGE_KEYS = ("waiting", "paused", "no_signal", "confirm_end", "correct", "incorrect")


class _BrokenOffError(Exception):
    """Leaves a step for a pause that cannot wait."""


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
    news: DecoderNews
    log: FlipLog

    def __post_init__(self) -> None:
        job, warn = self.job, self.link.warn_once
        self._controls = Controls(self.link.report, self.schedule.answer_codes)
        self._beeper = beeps.Beeper(job.protocol.beeps, warn)
        self._scene = Scene(job, self.schedule, self.screen, self.news, warn)
        self._moves = job.moves
        self._trigger_error: str | None = None
        self._cued_trial = 0
        self._endings: list[tuple[str, str | None]] = []  # This run's cues, and what was reached.
        alarms = job.display.alarms
        self._shows_alarms = alarms == "always" or (alarms == "auto" and self.screen.hides_console)
        self._messages = {key: Picture("text", self._word(key)) for key in _MESSAGE_KEYS}
        pictures = {step.picture for step in self.schedule.steps} | set(self._messages.values())
        if self._moves:
            pictures |= {Picture("word", self._word(key)) for key in ("hit", "miss", "timeout")}
        elif job.show_feedback:
            pictures |= set(map(self._feedback_picture, self.schedule.labels))
        self.screen.prepare(pictures)

    def run(self) -> bool:
        """Present every step. Returns False if aborted."""
        steps, index = self.schedule.steps, 0
        try:
            self._wait_to_begin()
            while index < len(steps):
                try:
                    if self._controls.break_off:
                        raise _BrokenOffError
                    if steps[index].may_pause_before and self._controls.pause_wanted:
                        self._pause()
                    self._present(steps[index])
                    index += 1
                except _BrokenOffError:
                    self._pause()
                    index = self._way_back(index)
        except AbortedError:
            self._show(Step("aborted", Picture("blank"), 0.0))
            return False
        return True

    def _way_back(self, index: int) -> int:
        """Return where to go on after a step was broken off. No cue is shown twice."""
        steps = self.schedule.steps
        if not (trial := steps[index].trial):
            return index + (steps[index].role == "break")
        same = [at for at, step in enumerate(steps) if step.trial == trial]
        return same[-1] + 1 if trial == self._cued_trial else same[0]

    def _wait_to_begin(self) -> None:
        controls, has_readers = self._controls, self.markers.have_consumers
        self._stand_by("waiting", math.inf, lambda: controls.begun and controls.asked_at is None)
        # A marker pushed before its reader connects is lost.
        self._stand_by("waiting", self.pacer.now() + _CONSUMER_PATIENCE_S, has_readers)
        if not has_readers() and self.job.triggers.has_hardware:
            self.link.warn_once(
                "No program reads the LSL markers, so only the trigger port carries the codes. "
                "Check that the recording has started."
            )
        elif not has_readers():
            self.link.warn_once(
                "Waiting for a program to read the LSL markers. Start the recording, "
                "or set a port in [triggers]."
            )
            self._stand_by("waiting", math.inf, has_readers)
        self.screen.come_forward()

    def _pause(self) -> None:
        controls = self._controls
        self._show(Step("pause", self._standing_picture("paused"), 0.0))
        self.link.report(Report(kind="paused"))
        controls.paused = True
        self._stand_by("paused", math.inf, lambda: not controls.pause_wanted)
        controls.paused = controls.break_off = False
        self.screen.come_forward()
        self.link.report(Report(kind="resumed", text=controls.resumed_by))

    def _stand_by(self, key: str, due: float, done: Callable[[], bool]) -> None:
        """Show a message, or the more urgent one that keys and commands call for."""

        def interrupted() -> bool:
            self._take_input()
            if done():
                return True
            picture = self._standing_picture(key)
            if (picture, hint) != (self.screen.picture, self.screen.hint):
                self.screen.picture, self.screen.hint = picture, hint
                self.pacer.repaint()
            return False

        hint = self._word("operator_keys") if self.screen.hides_console else ""
        self.pacer.hold(due, interrupted)
        self.screen.hint = ""

    def _standing_picture(self, key: str) -> Picture:
        if self._controls.asked_at is not None:
            return self._messages["confirm_end"]
        return self._messages["no_signal" if self._controls.no_signal else key]

    def _present(self, step: Step) -> None:
        controls = self._controls
        step, response = self._settled(step)
        if step.role == "score" and not response:
            return
        controls.awaits_ready = step.role == "instructions"
        shown = self._show(step, response)
        due = shown + step.seconds
        if step.role == "cue" and step.trial:
            self._cued_trial = step.trial
            self.news.cued(step.trial, shown)
            self._beeper.beep(beeps.CUE_HZ)
        if step.ends_task:
            self._finish_task(step, due)
        elif step.role == "question":
            self._hold(shown + MIN_PHASE_S)  # Keys pressed before it appeared are no answer.
            controls.answer = None
            self._hold(math.inf, lambda: controls.answer is not None)
        elif step.role == "instructions":
            self._hold(shown + MIN_PHASE_S)
            self._hold(due, lambda: not controls.awaits_ready)
        else:
            self._hold(due, lambda: step.role == "break" and controls.pause_wanted)

    def _settled(self, step: Step) -> tuple[Step, str | None]:
        """Fill in what the schedule could not know. Also returns the log's `response`."""
        if step.role == "feedback" and self._moves:
            outcome = self.news.ending.outcome if self.news.ending else None
            if verdict := self._scene.verdict(outcome):
                return replace(step, picture=Picture("word", verdict)), outcome
        elif step.role == "feedback" and (decided := self._await_decision()):
            return replace(step, picture=self._feedback_picture(decided)), decided
        elif step.role == "answer" and (answer := self._controls.answer):
            verdict = "correct" if answer == class_direction(step.cue or "") else "incorrect"
            code = self.schedule.answer_codes[answer]
            return replace(step, picture=self._messages[verdict], code=code), answer
        elif step.role == "score" and self._endings:
            cues, reached = zip(*self._endings, strict=True)
            hits, chance = sum(cue == end for cue, end in self._endings), chance_hits(cues, reached)
            self._endings = []
            text = self._word("score", hits=hits, trials=len(cues), chance=round(chance))
            return replace(step, picture=Picture("text", text)), f"{hits} of {len(cues)}"
        return step, None

    def _finish_task(self, step: Step, due: float) -> None:
        """The task outlasts the decoder's window; with evidence, it lasts until its outcome."""
        job, news = self.job, self.news
        window_end = news.cue_time + job.window_end_s + self.pacer.early_s
        if self._moves and self._has_decoder():
            least = due if job.rest else due - step.seconds + MIN_PHASE_S
            self._hold(max(least, window_end))
            timeout = news.cue_time + job.timeout_s + _DECISION_PATIENCE_S
            self._hold(timeout, lambda: news.ending is not None)
            if news.ending and news.ending.outcome != "unscored":
                self._endings.append((step.cue or "", news.ending.reached))
        else:
            self._hold(max(due, window_end))
        self._beeper.beep(beeps.END_HZ)

    def _show(self, step: Step, response: str | None = None) -> float:
        is_cue = step.role == "cue"
        self._scene.enter(step, self.pacer.now())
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
        self._log_evidence(shown)
        if dropped and self.pacer.synced and step.trial:
            self.link.warn_once("Frames are being dropped. Close other programs on this computer.")
        return shown

    def _log_evidence(self, shown: float) -> None:
        for arrival in self.news.unshown if self._scene.shows_evidence else ():
            self.log.write_evidence(arrival.message.time_s, shown, shown - arrival.stamp)
        self.news.unshown.clear()

    def _has_decoder(self) -> bool:
        if not self.news.connected:
            self.link.warn_once("No decoder is connected, so feedback is neutral until one is.")
        return self.news.connected

    def _await_decision(self) -> str | None:
        if self._has_decoder() and not self.news.answered:
            due = self.news.cue_time + self.job.window_end_s + _DECISION_PATIENCE_S
            self._hold(due, lambda: self.news.answered)
        return self.news.decided

    def _feedback_picture(self, name: str) -> Picture:
        # A decoder may know classes that are not cues, such as the inner-speech conditions.
        word = self.schedule.labels.get(name) or class_word(name, self.job.protocol.language)
        cues = self.schedule.cue_pictures
        picture = cues.get(name) or cues.get(class_word(name, "en")) or Picture("word", word)
        return picture._replace(is_feedback=True)

    def _word(self, key: str, **values: object) -> str:
        return self.schedule.protocol.word(key, self.job.protocol.language, None, **values)

    def _hold(self, due: float, done: Callable[[], bool] = lambda: False) -> None:
        scene, pacer = self._scene, self.pacer

        def interrupted() -> bool:
            self._take_input()
            if self._controls.break_off:
                raise _BrokenOffError
            if not scene.moves:
                self.news.unshown.clear()
                if scene.update(pacer.now()):  # A display was late, or has failed.
                    pacer.repaint()
            return done()

        def frame() -> None:
            is_new = scene.update(pacer.now())
            shown = pacer.repaint()
            if is_new:
                self._log_evidence(shown)

        if scene.moves:
            pacer.animate(due, interrupted, frame)
        else:
            pacer.hold(due, interrupted)

    def _take_input(self) -> None:
        controls = self._controls
        for command in self.link.commands():
            controls.command(command)
        for key in self.screen.pressed():
            controls.key(key, self.pacer.now())
        if controls.aside_wanted:
            controls.aside_wanted = False
            self.screen.step_aside()
        self.news.poll()
        is_raised = self._shows_alarms and controls.alarm
        alarm = self._word("alarm", alarm=controls.alarm) if is_raised else ""
        if alarm != self.screen.alarm:
            self.screen.alarm = alarm
            self.pacer.repaint()
        if (error := self.triggers.error) != self._trigger_error:
            self._trigger_error = error
            self.link.report(Report(kind="warning", text=error or "The trigger port is back."))
