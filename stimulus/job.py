"""What the stimulus process is asked to do, and what it says back."""

import json
from pathlib import Path
from typing import Literal

from pydantic import Field

from drivers.errors import InputError
from drivers.outputs.settings import TriggerSettings
from drivers.settings import Settings
from stimulus.schedule import Briefing, Schedule, build_schedule
from stimulus.settings import DisplayChoice, DisplaySettings, ProtocolSettings

MARKER_STREAM_NAME = "bci-online-markers"


PauseReason = Literal["operator", "signal"]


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
    feedback: DisplayChoice = Field(default_factory=DisplayChoice)
    warmup_trials: int = 0
    rest: str | None = None  # These three are the keys of [evidence].
    start_s: float = 1.25
    timeout_s: float = 5.0
    first_trial: int = Field(default=1, ge=1)  # Earlier ones are left out of the same schedule.
    log_path: Path

    @property
    def moves(self) -> bool:
        """Whether trials are drawn from running evidence."""
        return self.show_feedback and bool(self.feedback.part.moves)

    def schedule(self) -> Schedule:
        briefing = None
        if self.show_feedback:
            part = self.feedback.part
            warmup = self.warmup_trials - self.first_trial + 1
            briefing = Briefing(part.name, part.instructions, part.moves, warmup * (warmup > 1))
        return build_schedule(
            self.protocol,
            self.classes,
            n_trials=self.n_trials,
            show_feedback=self.show_feedback,
            window_end_s=self.window_end_s,
            first_trial=self.first_trial,
            briefing=briefing,
        )


def resumed_job(job: Job, log_path: Path, first_trial: int) -> Job:
    """Return `job` with the schedule of the presentation that wrote `log_path`, from a trial on."""
    path = log_path.with_suffix(".json")
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        # A log that names no order was written when every run was one shuffled deck.
        kept = ProtocolSettings.model_validate({"order": "shuffled", **stored["protocol"]})
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"Cannot read the order of the cues from {path}. Restore that file from a copy, or "
            "start a new session."
        ) from error
    keys = {"seed", "order", "runs", "trials_per_run"}
    protocol = job.protocol.model_copy(update=kept.model_dump(include=keys))
    n_trials = stored.get("n_trials", job.n_trials)
    return job.model_copy(
        update={"protocol": protocol, "n_trials": n_trials, "first_trial": first_trial}
    )


class Report(Settings):
    """One piece of news from the stimulus process.

    `finished`, `aborted` and `died` are last words; exactly one of them ends a presentation.
    `pausing` comes the instant that a key asks for a pause, and `paused` once it is on screen.
    """

    kind: Literal["code", "warning", "pausing", "paused", "resumed", "finished", "aborted", "died"]
    text: str = ""  # The warning, the cause of death, the key, or the phase that a code starts.
    code: int | None = None
    trial: int | None = None  # From 1; None outside a trial.
    is_cue: bool = False
    lsl_time: float | None = None  # The stamp of the code's marker.
