"""What passes between a session and its console process.

The session pickles a `Setup` and then `Update`s into the console's standard input. The console
answers with one JSON list a line: a `Reply` and its arguments.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.session.journal import Note
from bci_online.session.status import SessionStatus
from drivers.source import Samples, StreamInfo

# "more" asks for one more update; the others are the operator's, and name the session's methods.
Reply = Literal[
    "more",
    "resume",
    "pause",
    "stop",
    "drop_electrode",
    "restore_electrode",
    "set_threshold",
    "reopen_cues",
    "add_note",
]

LONGEST_SPAN_S = 20  # of the traces; older samples are not worth sending


@dataclass(frozen=True)
class Setup:
    """What stays the same throughout a session."""

    kind: Literal["run", "replay", "calibration", "monitor"]
    info: StreamInfo
    participant: str = ""
    classes: tuple[str, ...] = ()
    warmup_trials: int = 0
    assisted: bool = False
    features: NDArray[np.float64] | None = None  # (calibration trials, features), with a decoder
    labels: NDArray[np.integer] | None = None
    weights: NDArray[np.float64] | None = None  # (features, classes), of a linear classifier
    droppable: tuple[str, ...] = ()  # the electrodes that the operator can take from the decoder
    cue_screen: int | None = None  # the participant's screen, which the console avoids
    stay_behind: bool = False  # cues are already showing, perhaps on the same screen
    give_way: Literal["minimise", "lower"] | None = None  # at Start, if it shares their screen


class Piece(NamedTuple):
    """Consecutive raw samples. Some may have been skipped since the piece before."""

    start: int
    data: Samples
    after_gap: bool


class Mark(NamedTuple):
    sample: int
    text: str
    label: int | None  # the class that it names


class Outcome(NamedTuple):
    """The cue-blind part of a decision. Feedback that saw the cue never reaches the console."""

    trial: int
    cue: str
    status: str
    decoded: str | None
    confidence: float
    artifact: str
    latency_ms: float
    features: NDArray[np.float64] | None
    moved: NDArray[np.float64] | None


@dataclass(frozen=True)
class Update:
    """The session's status, and what has happened since the update before."""

    status: SessionStatus
    pieces: tuple[Piece, ...] = ()
    marks: tuple[Mark, ...] = ()
    outcomes: tuple[Outcome, ...] = ()
    notes: tuple[Note, ...] = ()
    standing: tuple[str, ...] = ()  # the warnings that hold for the whole session
    evidence: dict[str, float] = field(default_factory=dict)  # by class, from 0 to 1
    tally: dict[str, int] = field(default_factory=dict)  # hits, misses and time-outs
