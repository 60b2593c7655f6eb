"""What the stimulus process is asked to do, and what it says back."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from drivers.outputs.settings import TriggerSettings
from drivers.settings import Settings
from stimulus.schedule import Schedule, build_schedule
from stimulus.settings import DisplaySettings, ProtocolSettings

MARKER_STREAM_NAME = "bci-online-markers"


class Job(Settings):
    """One presentation of a protocol."""

    protocol: ProtocolSettings = ProtocolSettings()
    display: DisplaySettings = DisplaySettings()
    triggers: TriggerSettings = TriggerSettings()
    classes: dict[str, int]  # Class name to cue code.
    window_end_s: float = Field(default=0.0, ge=0, le=600)  # The task lasts this long after a cue.
    n_trials: int | None = Field(default=None, ge=1)  # None: the whole protocol.
    marker_source_id: str = Field(default=MARKER_STREAM_NAME, min_length=1)
    decisions_source_id: str | None = None  # None: any stream of type "Decisions".
    show_feedback: bool = False
    log_path: Path

    def schedule(self) -> Schedule:
        return build_schedule(
            self.protocol,
            self.classes,
            n_trials=self.n_trials,
            show_feedback=self.show_feedback,
            window_end_s=self.window_end_s,
        )


class Report(Settings):
    """One piece of news from the stimulus process.

    `finished`, `aborted` and `died` are last words; exactly one of them ends a presentation.
    """

    kind: Literal["code", "warning", "paused", "resumed", "finished", "aborted", "died"]
    text: str = ""  # The warning, the cause of death, or the phase that a code starts.
    code: int | None = None
    trial: int | None = None  # From 1; None outside a trial.
    is_cue: bool = False
    lsl_time: float | None = None  # The stamp of the code's marker.
