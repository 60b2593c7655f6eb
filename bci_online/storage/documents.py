"""The shapes of what a session folder holds: session.json, start.json and a trial's row."""

from datetime import datetime
from typing import Any, Literal

from pydantic import ConfigDict, Field

from drivers.settings import Settings

TRIAL_COLUMNS = (
    *("trial", "onset", "cue", "decoded", "feedback", "confidence", "status", "latency_ms"),
    *("unadapted", "support", "artifact", "samples_lost", "without", "recentred"),
)

Kind = Literal["run", "replay", "calibration"]


class Description(Settings):
    """session.json, written before the first sample."""

    model_config = ConfigDict(extra="ignore")  # later releases add keys

    format_version: Literal[1] = 1
    kind: Kind
    started: datetime
    source: str
    rate_hz: float
    channels: tuple[str, ...]
    recording: str  # relative to the folder, or absolute for a replay
    model_sha256: str | None
    trained_on: bool  # whether the model was trained on the replayed recording
    versions: dict[str, str]
    visit: str | None = None  # see `visit_id`
    recorded: datetime | None = None  # when the visit that a replay repeats began, if known
    recordings: tuple[str, ...] = ()  # every file of a replay, in order
    fingerprints: tuple[str, ...] = ()  # of those files
    simulated: bool = False
    participant: str | None = None
    model: str | None = None  # "starter" or a file's name; for a calibration, the one to write
    model_participant: str | None = None  # only where the model is someone else's
    trials_planned: int | None = None
    stimulus: bool | None = None  # whether the session showed its own cues

    @property
    def visit_id(self) -> str:
        """What a live session shares with its replays, and replays of one recording share."""
        if self.visit:
            return self.visit
        return self.recording if self.kind == "replay" else self.started.isoformat()


class Order(Settings):
    """What a live session was asked to do. It is start.json until the first part has begun."""

    format_version: Literal[1] = 1
    kind: Literal["run", "calibration"]
    model: str  # to decode with; for a calibration, the name of the one to write
    trials: int | None = Field(ge=1)
    stimulus: bool
    config: dict[str, Any] = Field(default_factory=dict)


class TrialRow(Settings):
    """A row of trials.tsv, with None for n/a. Every column is an attribute."""

    model_config = ConfigDict(extra="allow")

    trial: int
    onset: float
    cue: str
    decoded: str | None
    feedback: str | None
    confidence: float | None
    status: Literal["warmup", "ok", "artifact", "gap", "incomplete"]
    latency_ms: float | None
    unadapted: str | None
    support: float | None
    artifact: str | None
    samples_lost: int | None = None
    without: str | None = None
    recentred: str | None = None
