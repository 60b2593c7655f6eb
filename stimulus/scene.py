"""Turn the current step and the decoder's news into the display's frames."""

import math
from collections.abc import Callable
from dataclasses import replace

from stimulus.decoder_news import DecoderNews
from stimulus.displays.base import Frame, Stage
from stimulus.displays.canvas import Standard
from stimulus.displays.guard import GuardedDisplay
from stimulus.job import Job
from stimulus.schedule import Schedule, Step
from stimulus.screen import Screen
from stimulus.settings import DisplayChoice
from stimulus.words import class_direction

_GLIDE_S = 0.05  # The time constant with which a level follows the evidence.
_FRAME_WAIT_S = 0.008
_PHASE_WAIT_S = 0.05
_FIRST_WAIT_S = 0.5  # The guard looks 20 times, so a display has 10 s to load what it needs.


class Scene:
    """Keeps the screen's picture and shapes up to date."""

    def __init__(
        self,
        job: Job,
        schedule: Schedule,
        screen: Screen,
        news: DecoderNews,
        warn: Callable[[str], None],
    ) -> None:
        self.shows_evidence = False  # Whether the last frame was drawn from the latest evidence.
        self._job, self._schedule, self._screen, self._news = job, schedule, screen, news
        choice = job.feedback if job.show_feedback else DisplayChoice()
        self._display = GuardedDisplay(choice, screen.canvas, warn)
        self._moves = job.moves
        self._levels = {name: 0.0 for name in job.classes if name != job.rest}
        self._blank = Frame(
            "ready",
            None,
            dict(self._levels),
            schedule.labels,
            {name: way for name in schedule.labels if (way := class_direction(name))},
            hand=job.protocol.hand or "right",
            self_paced=job.rest is not None,
        )
        self._phase: Frame | None = None  # None outside trials.
        self._cued_trial: int | None = None
        self._entered = self._updated = 0.0
        self._is_drawn = False
        self._rehearse()

    @property
    def moves(self) -> bool:
        """Whether the current step must be drawn on every frame."""
        return self._moves and self._phase is not None and not self._display.failed

    def enter(self, step: Step, now: float) -> None:
        self._screen.picture, self._screen.patch_lit = step.picture, step.role == "cue"
        self._screen.shapes, self._is_drawn = (Standard(),), False
        self._phase, self._entered, self.shows_evidence = None, now, False
        if step.role == "cue":
            self._cued_trial = step.trial
        elif not step.trial:
            self._cued_trial = None
        if step.trial and step.role not in ("question", "answer"):
            stage: Stage = "rest" if step.trial == self._cued_trial else "ready"
            if step.role in ("cue", "task", "feedback"):
                stage = step.role
            cue = None if stage == "ready" else step.cue
            self._phase = replace(self._blank, stage=stage, cue=cue)
            self.update(now, _PHASE_WAIT_S)

    def update(self, now: float, wait_s: float = _FRAME_WAIT_S) -> bool:
        """Bring the shapes up to date. Returns whether the screen needs a flip."""
        screen, display = self._screen, self._display
        if screen.shape_error:
            display.fail(f"{type(screen.shape_error).__name__}: {screen.shape_error}")
        if display.failed:
            was_drawn, self._is_drawn, screen.shapes = self._is_drawn, False, (Standard(),)
            return was_drawn
        if self._phase is None or (self._is_drawn and not self._moves):
            return False
        if (shapes := display.draw(self._frame(self._phase, now), wait_s)) is None:
            return False
        screen.shapes, self._is_drawn = shapes, True
        return True

    def _frame(self, phase: Frame, now: float) -> Frame:
        news, stage = self._news, phase.stage
        # A cue's first frame is drawn before the cue has a time.
        is_cued = stage in ("task", "feedback") or (
            stage == "cue" and news.cue_time >= self._entered
        )
        ending = news.ending if is_cued else None
        if phase.self_paced:
            evidence = news.evidence(now, of_trial=False)
        elif stage == "feedback" and ending:
            evidence = ending
        else:
            evidence = news.evidence(now, of_trial=True) if is_cued else None
        self.shows_evidence = evidence is not None and (phase.self_paced or stage != "feedback")
        share = 1 - math.exp(-max(0.0, now - self._updated) / _GLIDE_S)
        self._updated = now
        for name, level in self._levels.items():
            self._levels[name] += share * ((evidence.level(name) if evidence else 0) - level)
        outcome = ending.outcome if ending else None
        return replace(
            phase,
            levels=dict(self._levels),
            evidence=evidence,
            outcome=outcome,
            verdict=self.verdict(outcome),
            decided=news.decided if stage == "feedback" else None,
            time_s=now - self._entered,
        )

    def verdict(self, outcome: str | None) -> str:
        if outcome is None or outcome == "unscored":
            return ""
        return self._schedule.protocol.word(outcome, self._job.protocol.language)

    def _rehearse(self) -> None:
        """Draw each kind of frame off screen, as text and images are slow the first time."""
        frames = [self._blank]
        for cue in self._schedule.cue_pictures:
            frames.append(replace(self._blank, stage="task", cue=cue))
            for outcome in ("hit", "miss", "timeout") if self._moves else ():
                ended = replace(self._blank, stage="feedback", cue=cue, outcome=outcome)
                frames.append(replace(ended, verdict=self.verdict(outcome)))
        for frame in frames:
            shapes = None
            while shapes is None and not self._display.failed:
                shapes = self._display.draw(frame, _FIRST_WAIT_S)
            self._screen.prepare((), shapes or ())
