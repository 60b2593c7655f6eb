"""From a config to what the stimulus process is asked to present."""

from pathlib import Path

from bci_online.config.schema import Config
from stimulus.job import MARKER_STREAM_NAME, Job


def stimulus_job(
    config: Config,
    log_path: Path,
    *,
    trials: int | None = None,
    feedback: bool = False,
    marker_source_id: str = MARKER_STREAM_NAME,
    decisions_source_id: str | None = None,
) -> Job:
    """Without `decisions_source_id`, feedback comes from the one decoder that is in view."""
    return Job(
        protocol=config.protocol,
        display=config.display,
        triggers=config.triggers,
        classes=config.events.cue_codes(),
        window_end_s=config.trial.window[1],
        n_trials=trials,
        marker_source_id=marker_source_id,
        decisions_source_id=decisions_source_id,
        show_feedback=feedback,
        log_path=log_path,
    )
