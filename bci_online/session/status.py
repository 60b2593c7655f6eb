"""What a view is shown of a running session."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from drivers.biosemi.status import AmplifierState

if TYPE_CHECKING:
    from bci_online.session.outputs import DeviceState

State = Literal["waiting", "running", "paused", "ended"]
PauseReason = Literal["operator", "signal", "cue window"]
WindowState = Literal["open", "opening", "closed"]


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
    alarms: tuple[str, ...] = ()  # all that is wrong now, the worst first
    pause_reason: PauseReason | None = None
    electrodes: dict[str, str] = field(default_factory=dict)  # those out of use, and why
    device: "DeviceState | None" = None  # None without a decoder
    thresholds: dict[str, float] = field(default_factory=dict)  # empty where none can be moved
    cue_window: WindowState | None = None  # None where the cues come from elsewhere
    simulated: bool = False
    part: int = 1
