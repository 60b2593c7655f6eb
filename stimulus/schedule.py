"""Turn a protocol into the exact steps of one session. The same seed gives the same steps."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from random import Random
from typing import Literal, NamedTuple

from drivers.errors import InputError
from drivers.outputs.triggers import MAX_CODE
from stimulus.order import balanced_order
from stimulus.protocol import Phase, Protocol, Question, Text, in_language, load_protocol
from stimulus.settings import ProtocolSettings
from stimulus.words import class_direction, class_word, fill

# A few frames, and room for a default pulse and its gap.
MIN_PHASE_S = 0.05
MAX_TRIALS = 10_000
_SCORE_S = 5.0

Role = Literal["cue", "task", "feedback", "question", "answer", "break", "instructions", "score"]


class Picture(NamedTuple):
    """What is on the screen."""

    shape: str  # blank, cross, dot, blue-dot, ring, text, page, word, arrow or triangle.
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
    role: Role | None = None
    run: int | None = None
    trial: int | None = None
    cue: str | None = None  # The trial's class.
    ends_task: bool = False
    may_pause_before: bool = False


@dataclass(frozen=True)
class Briefing:
    """What the instructions and the ends of runs need to know of the feedback."""

    display: str = ""
    instructions: Mapping[str, str] = field(default_factory=dict)  # The display's, by language.
    scores: bool = False  # Whether a run ends with its score.
    warmup_trials: int = 0


@dataclass(frozen=True)
class Schedule:
    """A whole session."""

    protocol: Protocol
    seed: int
    n_trials: int
    steps: list[Step]
    cue_pictures: dict[str, Picture]
    answer_codes: dict[str, int]  # By arrow key.
    labels: dict[str, str]  # Each class's word, in the participant's language.


def build_schedule(
    settings: ProtocolSettings,
    classes: dict[str, int],
    *,
    n_trials: int | None = None,
    show_feedback: bool = False,
    window_end_s: float = 0.0,
    first_trial: int = 1,
    briefing: Briefing | None = None,
) -> Schedule:
    """Lay out a session. `n_trials` drops or adds runs, and shortens the last, to fit."""
    protocol = load_protocol(settings.name)
    if settings.language not in protocol.languages:
        raise InputError(
            f"Protocol {settings.name} has no text in {settings.language!r}. Set "
            f"protocol.language to one of {', '.join(protocol.languages)}, or add the language "
            "to a copy of the protocol file."
        )
    names = {**classes, **protocol.classes}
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
    builder = _Builder(
        protocol,
        settings,
        classes,
        Random(seed),
        show_feedback,
        window_end_s,
        briefing or Briefing(),
    )
    answers = protocol.question.answer_codes if protocol.question else {}
    return Schedule(
        protocol,
        seed,
        total,
        _from_trial(list(builder.session(run_sizes)), first_trial),
        builder.cue_pictures,
        {key: builder.codes[code] for key, code in answers.items()},
        {name: builder.label(name) for name in names},
    )


def _from_trial(steps: list[Step], first: int) -> list[Step]:
    """Keep the session's opening, the opening of the first trial's run, and all that follows."""
    starts = [index for index, step in enumerate(steps) if step.trial]
    at = next((index for index in starts if (steps[index].trial or 0) >= first), None)
    if at is None:
        return [step for step in steps[starts[-1] :] if step.run is None]
    opening = [step for step in steps[: starts[0]] if step.run is None]
    heading = [step for step in steps[:at] if step.run == steps[at].run and not step.trial]
    return opening + heading + steps[at:]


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
    briefing: Briefing

    def __post_init__(self) -> None:
        self.codes = _codes_clear_of_cues(self.protocol.other_codes, set(self.classes.values()))
        self.cue_pictures = {name: self._cue_picture(name) for name in self.classes}
        self._run_title = ""

    def session(self, run_sizes: list[int]) -> Iterator[Step]:
        protocol = self.protocol
        names, blocks = sorted(self.classes), self.settings.order == "blocks"
        order = balanced_order(names, run_sizes, protocol.max_repeats, self.random, blocks=blocks)
        trials = enumerate(order, start=1)
        yield from map(self._step, protocol.start)
        for run, size in enumerate(run_sizes, start=1):
            self._run_title = protocol.word(
                "run", self.settings.language, run=run, runs=len(run_sizes)
            )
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
        if self.briefing.scores:
            yield Step("score", Picture("blank"), self._scaled(_SCORE_S), role="score")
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
        if phase.show == "instructions":
            seconds = self._scaled(self.settings.ready_s)
            return Step(phase.name, self._instructions(phase.text), seconds, code, "instructions")
        return Step(phase.name, self._picture(phase, cue), self._scaled(seconds), code, phase.role)

    def _instructions(self, text: Text) -> Picture:
        protocol, language, briefing = self.protocol, self.settings.language, self.briefing
        tasks = (
            protocol.tasks.get(name) or protocol.tasks.get(class_word(name, "en").lower())
            for name in self.classes
        )
        warmup = briefing.warmup_trials
        paragraphs = [
            in_language(text, language),
            "\n".join(in_language(task, language) for task in tasks if task),
            protocol.word(briefing.display, language, briefing.instructions),
            protocol.word("warmup", language, warmup=warmup) if warmup else "",
            protocol.word("ready", language),
        ]
        hand = protocol.word(f"{self.settings.hand or 'right'}_hand", language)
        return Picture("page", fill("\n\n".join(filter(None, paragraphs)), hand=hand))

    def label(self, name: str) -> str:
        language = self.settings.language
        return in_language(self.protocol.labels.get(name, class_word(name, language)), language)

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
        direction, shape = class_direction(name), self.protocol.cue_shape
        if direction and shape != "word" and name not in self.protocol.labels:
            return Picture(shape, direction)
        return Picture("word", self.label(name))
