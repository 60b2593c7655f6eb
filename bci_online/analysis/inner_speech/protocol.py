"""The codes and timing of the inner-speech protocol, and a session as its codes tell it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

PROTOCOL_START, PROTOCOL_END = 11, 12
BASELINE_START, BASELINE_END = 13, 14
RUN_START, RUN_END, BREAK = 15, 16, 51
QUESTION = 17
CONCENTRATE, ACTION, RELAX, REST = 42, 44, 45, 46

CONDITIONS = {21: "pronounced", 22: "inner", 23: "visualized"}
CUES = {31: "up", 32: "down", 33: "right", 34: "left"}
ANSWERS = {code + 30: direction for code, direction in CUES.items()}
RUN_ORDER = (21, 22, 22, 23, 23)

BASELINE_S = 15.0
ANNOUNCEMENT_S = 3.0
REST_S = 1.5  # at least
PHASES_S = (0.5, 0.5, 2.5, 1.0)  # concentrate, cue, action, relax
EPOCH_S = sum(PHASES_S)


class Event(NamedTuple):
    time_s: float
    code: int


class Repair(NamedTuple):
    """One departure from the protocol's sequence. A code that stays unknown is None."""

    time_s: float
    code: int | None
    outcome: Literal["restored", "dropped", "unknown"]
    reason: str


@dataclass
class Trial:
    """`number` counts the session's trials from 1. Codes that are lost for good are None."""

    number: int
    times_s: list[float]  # of the concentrate, cue, action, relax and rest codes
    cue: int | None
    run: int = 0
    condition: int | None = None
    asked: bool = False
    answer: int | None = None
    restored: list[int] = field(default_factory=list)

    @property
    def onset_s(self) -> float:
        return self.times_s[0]

    @property
    def action_s(self) -> tuple[float, float]:
        """The action interval, from the trial's onset."""
        return self.times_s[2] - self.onset_s, self.times_s[3] - self.onset_s


@dataclass
class Session:
    trials: list[Trial]
    baseline_s: tuple[float, float] | None
    repairs: list[Repair]
    warnings: list[str]
