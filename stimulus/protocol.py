"""A protocol file: the phases of a session, as plain data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from drivers.errors import InputError
from drivers.outputs.triggers import MAX_CODE
from drivers.parts import registry
from drivers.settings import Settings
from drivers.toml_file import read_toml, unknown_key, validated
from stimulus.settings import Language
from stimulus.words import LANGUAGES, WORDS, Direction, fill

BUILT_IN = Path(__file__).parent.parent / "configs" / "protocols"

Text = str | dict[Language, str]
_Code = Annotated[int, Field(ge=1, le=MAX_CODE)]
_Seconds = Annotated[float, Field(gt=0, le=3600)]
_Count = Annotated[int, Field(ge=1, le=1000)]
_Color = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]


def in_language(text: str | Mapping[Language, str], language: Language) -> str:
    """The text in that language, or else in the one it was written in."""
    return text if isinstance(text, str) else text.get(language, next(iter(text.values()), ""))


class Phase(Settings):
    """One picture, held for a fixed time or for one drawn from a range.

    Instructions are held until the participant is ready, for `protocol.ready_s` at most.
    """

    name: str = Field(min_length=1)
    seconds: _Seconds | tuple[_Seconds, _Seconds]
    code: _Code | None = None
    show: Literal["blank", "cross", "dot", "blue-dot", "text", "instructions", "run", "cue"] = (
        "blank"
    )
    text: Text = ""
    role: Literal["cue", "task", "feedback"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _instructions_need_no_length(cls, table: Any) -> Any:
        waits = isinstance(table, dict) and table.get("show") == "instructions"
        return {"seconds": 1, **table} if waits else table


class Condition(Settings):
    """What a run's trials ask for, announced at its start."""

    code: _Code
    seconds: _Seconds
    text: Text
    questions: bool = False


class Question(Settings):
    """The attention check: which direction was cued last?"""

    code: _Code
    every: tuple[_Count, _Count]
    answer_codes: dict[Direction, _Code] = Field(min_length=len(get_args(Direction)))
    verdict_seconds: _Seconds
    text: Text


_Phases = Annotated[tuple[Phase, ...], Field(max_length=12)]


class Protocol(Settings):
    """A session: `start`, runs of `run_start`, `trial`s and `run_end`, then `end`."""

    format_version: Literal[1]
    runs: int = Field(ge=1, le=100)
    trials_per_run: _Count
    max_repeats: int | None = Field(default=None, ge=2)
    cue_shape: Literal["arrow", "triangle", "word"] = "arrow"
    background: _Color = "#303030"
    text_color: _Color = "#ffffff"
    feedback_color: _Color = "#ffb000"
    font: str | None = None
    words: dict[str, Text] = Field(default_factory=dict)
    tasks: dict[str, Text] = Field(default_factory=dict)
    classes: dict[str, _Code] = Field(default_factory=dict)
    labels: dict[str, Text] = Field(default_factory=dict)
    conditions: dict[str, Condition] = Field(default_factory=dict)
    run_conditions: tuple[str, ...] = ()
    question: Question | None = None
    start: _Phases = ()
    run_start: _Phases = ()
    trial: _Phases
    run_end: _Phases = ()
    between_runs: _Phases = ()
    end: _Phases = ()

    @property
    def _outside_trials(self) -> tuple[Phase, ...]:
        return (*self.start, *self.run_start, *self.run_end, *self.between_runs, *self.end)

    @property
    def other_codes(self) -> set[int]:
        """Every code that is not a cue's."""
        codes = [phase.code for phase in (*self.trial, *self._outside_trials)]
        codes += [condition.code for condition in self.conditions.values()]
        if self.question:
            codes += [self.question.code, *self.question.answer_codes.values()]
        return {code for code in codes if code}

    @property
    def languages(self) -> list[Language]:
        """The built-in languages, and those that any text of the file is given in."""
        texts = [*self.words.values(), *self.tasks.values(), *self.labels.values()]
        texts += [each.text for each in (*self.trial, *self._outside_trials)]
        texts += [each.text for each in (*self.conditions.values(), self.question) if each]
        given = (code for text in texts if not isinstance(text, str) for code in text)
        return list(dict.fromkeys((*LANGUAGES, *given)))

    def word(
        self,
        key: str,
        language: Language,
        built_in: Mapping[Language, str] | None = None,
        **values: object,
    ) -> str:
        """Return the file's own wording for `key`, or else the built-in one."""
        own = self.words.get(key, {})
        wordings = WORDS[key] if built_in is None else built_in
        text = own if isinstance(own, str) else in_language({**wordings, **own}, language)
        return fill(text, **values)

    @field_validator("words")
    @classmethod
    def _known_words(cls, words: dict[str, Text]) -> dict[str, Text]:
        valid = [*WORDS, *registry.names("display")] if words else []
        if unknown := [key for key in words if key not in valid]:
            raise ValueError(f"{unknown[0]}: {unknown_key(unknown[0], valid)}")
        return words

    @model_validator(mode="after")
    def _check(self) -> Self:
        roles = [phase.role for phase in self.trial]
        if roles.count("cue") != 1 or self.trial[roles.index("cue")].code:
            raise ValueError('give exactly one [[trial]] phase role = "cue", and give it no code')
        cue, tasks = roles.index("cue"), roles.count("task")
        if roles[cue + 1 : cue + 1 + tasks] != ["task"] * tasks or "feedback" in roles[:cue]:
            raise ValueError('put the "task" phases straight after the cue, and "feedback" later')
        if any(phase.role or phase.show == "cue" for phase in self._outside_trials):
            raise ValueError('only [[trial]] phases may have a role or show = "cue"')
        if any(phase.show == "instructions" for phase in self.trial):
            raise ValueError('a [[trial]] phase cannot have show = "instructions"')
        if unknown := set(self.run_conditions) - set(self.conditions):
            raise ValueError(f"run_conditions names {min(unknown)}; add it under [conditions]")
        if self.question is None and any(each.questions for each in self.conditions.values()):
            raise ValueError("a condition has questions = true; add a [question] table")
        return self


def languages(name: str) -> list[Language]:
    """Return the languages that a protocol can be shown in."""
    return load_protocol(name).languages


def load_protocol(name: str) -> Protocol:
    """Read a built-in protocol by name, or a protocol file by its path."""
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}
    try:
        path = built_in.get(name) or Path(name).expanduser()
        found = path.is_file()
    except (OSError, RuntimeError):  # Too long to be a path, or in an unknown user's home.
        found = False
    if not found:
        raise InputError(
            f"No protocol {name}. Set protocol.name to one of {', '.join(built_in)}, "
            "or to the path of a protocol file."
        )
    table = read_toml(path)
    if table.get("format_version", 1) != 1:
        raise InputError(
            f"{path} has format_version {table['format_version']!r}, and this release reads 1. "
            "Upgrade bci-online."
        )
    return validated(Protocol, table, f"protocol {name}")
