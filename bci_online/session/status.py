"""What a view is shown of a running session."""

from dataclasses import dataclass
from typing import Literal

from drivers.biosemi.status import AmplifierState

State = Literal["waiting", "running", "paused", "ended"]


@dataclass(frozen=True)
class SessionStatus:
    """A moment of a session. Accuracy is cue-blind, over the `ok` trials so far."""

    state: State
    position_s: float
    duration_s: float | None  # of a replayed recording
    connected: bool
    recording: bool
    disk_free_bytes: int | None
    gaps: int
    samples_lost: int
    codes_lost: int
    amplifier: AmplifierState | None
    cue: str | None
    trials: int  # cues so far
    trials_planned: int | None
    scored: int
    accuracy: float | None
    chance_threshold: float | None
    decoder_failed: bool
