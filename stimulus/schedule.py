"""Turn a protocol into the exact steps of one session. The same seed gives the same steps."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from random import Random
from typing import Literal, NamedTuple

from drivers.errors import InputError
from drivers.outputs.triggers import MAX_CODE
from stimulus.order import balanced_order
from stimulus.protocol import Phase, Protocol, Question, Text, in_language, load_protocol
from stimulus.settings import ProtocolSettings
from stimulus.words import class_direction, class_word, message

# A few frames, and room for a default pulse and its gap.
MIN_PHASE_S = 0.05
MAX_TRIALS = 10_000


class Picture(NamedTuple):
    """What is on the screen."""

    shape: str  # blank, cross, dot, blue-dot, ring, text, word, arrow or triangle.
    text: str = ""  # What a text or word says, or where an arrow or triangle points.
    is_feedback: bool = False


NEUTRAL_FEEDBACK = Picture("ring")


@dataclass(frozen=True, slots=True)
class Step:
    """One phase as it will be presented. A question lasts until it is answered."""

    phase: str
    picture: Picture
    seconds: float
    code: int | None = None
    role: Literal["cue", "task", "feedback", "question", "answer", "break"] | None = None
    run: int | None = None
    trial: int | None = None
    cue: str | None = None  # The trial's class.
    ends_task: bool = False
    may_pause_before: bool = False


@dataclass(frozen=True)
class Schedule:
    """A whole session."""

    protocol: Protocol
    seed: int
    n_trials: int
    steps: list[Step]
    cue_pictures: dict[str, Picture]
    answer_codes: dict[str, int]  # By arrow key.


def build_schedule(
    settings: ProtocolSettings,
    classes: dict[str, int],
    *,
    n_trials: int | None = None,
    show_feedback: bool = False,
    window_end_s: float = 0.0,
) -> Schedule:
    """Lay out a session. `n_trials` drops or adds runs, and shortens the last, to fit."""
    protocol = load_protocol(settings.name)
    classes = protocol.classes or classes
    if len(set(classes.values())) < max(2, len(classes)):
        raise InputError(
            f"A protocol needs two or more classes, each with its own cue code, but got {classes}. "
            "Set [events.classes]."
        )
    if protocol.question and not all(map(class_direction, classes)):
        raise InputError(
            f"Protocol {settings.name} asks for the last direction, but its classes are "
            f"{', '.join(classes)}. Use up, down, left and right, or remove its [question]."
        )
    seed = secrets.randbits(32) if settings.seed is None else settings.seed
    per_run = settings.trials_per_run or protocol.trials_per_run
    total = n_trials or per_run * (settings.runs or protocol.runs)
    if total > MAX_TRIALS:
        raise InputError(
            f"{total} trials are too many for a session. Ask for {MAX_TRIALS} at most."
        )
    run_sizes = [min(per_run, total - done) for done in range(0, total, per_run)]
    builder = _Builder(protocol, settings, classes, Random(seed), show_feedback, window_end_s)
    answers = protocol.question.answer_codes if protocol.question else {}
    return Schedule(
        protocol,
        seed,
        total,
        list(builder.session(run_sizes)),
        builder.cue_pictures,
        {key: builder.codes[code] for key, code in answers.items()},
    )


def _codes_clear_of_cues(codes: set[int], cue_codes: set[int]) -> dict[int, int]:
    """Each code itself or, if a class uses it, the highest code that nothing uses."""
    free = sorted(set(range(1, MAX_CODE + 1)) - codes - cue_codes)
    if len(free) < len(codes & cue_codes):
        raise InputError("The classes leave no codes for the other phases. Use fewer classes.")
    return {code: free.pop() if code in cue_codes else code for code in sorted(codes)}


@dataclass
class _Builder:
    protocol: Protocol
    settings: ProtocolSettings
    classes: dict[str, int]
    random: Random
    show_feedback: bool
    window_end_s: float

    def __post_init__(self) -> None:
        self.codes = _codes_clear_of_cues(self.protocol.other_codes, set(self.classes.values()))
        self.cue_pictures = {name: self._cue_picture(name) for name in self.classes}
        self._run_title = ""

    def session(self, run_sizes: list[int]) -> Iterator[Step]:
        protocol = self.protocol
        order = balanced_order(sorted(self.classes), run_sizes, protocol.max_repeats, self.random)
        trials = enumerate(order, start=1)
        yield from map(self._step, protocol.start)
        for run, size in enumerate(run_sizes, start=1):
            self._run_title = message("run", self.settings.language).format(run, len(run_sizes))
            if run > 1:
                yield from (replace(self._step(p), role="break") for p in protocol.between_runs)
            for index, step in enumerate(self._run(run, list(islice(trials, size)))):
                yield replace(step, run=run, may_pause_before=step.may_pause_before or index == 0)
        yield from map(self._step, protocol.end)

    def _run(self, run: int, trials: Sequence[tuple[int, str]]) -> Iterator[Step]:
        protocol, question = self.protocol, self.protocol.question
        yield from map(self._step, protocol.run_start)
        if protocol.run_conditions:
            name = protocol.run_conditions[(run - 1) % len(protocol.run_conditions)]
            condition = protocol.conditions[name]
            seconds = self._scaled(condition.seconds)
            yield Step(name, self._text(condition.text), seconds, self.codes[condition.code])
            question = question if condition.questions else None
        until_question = self._question_gap(question)
        for trial, cue in trials:
            steps = self._trial(cue)
            until_question -= 1
            if question and until_question == 0:
                until_question = self._question_gap(question)
                steps += self._ask(question)
            for index, step in enumerate(steps):
                yield replace(step, trial=trial, cue=cue, may_pause_before=index == 0)
        yield from map(self._step, protocol.run_end)

    def _trial(self, cue: str) -> list[Step]:
        phases = [p for p in self.protocol.trial if self.show_feedback or p.role != "feedback"]
        steps = [self._step(phase, cue) for phase in phases]
        task = [index for index, step in enumerate(steps) if step.role in ("cue", "task")]
        # Undo as much of a speed-up as the decoder's window needs, then extend the last phase.
        needed = self.window_end_s / sum(steps[index].seconds for index in task)
        stretch = max(1.0, min(needed, 1 / self.settings.time_scale))
        for index in task:
            steps[index] = replace(steps[index], seconds=steps[index].seconds * stretch)
        missing_s = max(0.0, self.window_end_s - sum(steps[index].seconds for index in task))
        last = steps[task[-1]]
        steps[task[-1]] = replace(last, seconds=last.seconds + missing_s, ends_task=True)
        return steps

    def _ask(self, question: Question) -> list[Step]:
        code = self.codes[question.code]
        return [
            Step("question", self._text(question.text), 0.0, code, "question"),
            Step("answer", Picture("text"), self._scaled(question.verdict_seconds), role="answer"),
        ]

    def _question_gap(self, question: Question | None) -> int:
        return self.random.randint(*sorted(question.every)) if question else 0

    def _step(self, phase: Phase, cue: str = "") -> Step:
        seconds = phase.seconds
        if isinstance(seconds, tuple):
            seconds = self.random.uniform(*seconds)
        code = self.classes[cue] if phase.role == "cue" else self.codes.get(phase.code or 0)
        return Step(phase.name, self._picture(phase, cue), self._scaled(seconds), code, phase.role)

    def _scaled(self, seconds: float) -> float:
        return max(MIN_PHASE_S, seconds * self.settings.time_scale)

    def _picture(self, phase: Phase, cue: str) -> Picture:
        if phase.role == "feedback":
            return NEUTRAL_FEEDBACK
        if phase.show == "cue":
            return self.cue_pictures[cue]
        if phase.show == "run":
            return self._text(self._run_title)
        return self._text(phase.text) if phase.show == "text" else Picture(phase.show)

    def _text(self, text: Text) -> Picture:
        return Picture("text", in_language(text, self.settings.language))

    def _cue_picture(self, name: str) -> Picture:
        language, direction = self.settings.language, class_direction(name)
        if name in self.protocol.labels:
            return Picture("word", in_language(self.protocol.labels[name], language))
        if direction and self.protocol.cue_shape != "word":
            return Picture(self.protocol.cue_shape, direction)
        return Picture("word", class_word(name, language))
