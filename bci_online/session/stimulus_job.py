"""From a config to what the stimulus process is asked to present."""

from pathlib import Path

from bci_online.config.schema import Config
from stimulus.job import MARKER_STREAM_NAME, Job
from stimulus.settings import DisplayChoice


def stimulus_job(
    config: Config,
    log_path: Path,
    *,
    trials: int | None = None,
    feedback: bool = False,
    marker_source_id: str = MARKER_STREAM_NAME,
    decisions_source_id: str | None = None,
    first_trial: int = 1,
    seed: int | None = None,
) -> Job:
    """Without `decisions_source_id`, feedback comes from the one decoder that is in view."""
    protocol, evidence = config.protocol, config.evidence
    affected = getattr(config.participant, "affected_side", None)
    changes = {
        "seed": protocol.seed if seed is None else seed,
        "hand": protocol.hand or (affected if affected in ("left", "right") else None),
    }
    display = {"display": config.feedback.display, **(config.feedback.model_extra or {})}
    return Job(
        protocol=protocol.model_copy(update=changes),
        display=config.display,
        triggers=config.triggers,
        classes=config.events.cue_codes(),
        window_end_s=config.trial.window[1],
        n_trials=trials,
        marker_source_id=marker_source_id,
        decisions_source_id=decisions_source_id,
        show_feedback=feedback,
        feedback=DisplayChoice.model_validate(display if feedback else {}),
        warmup_trials=config.adaptation.warmup_trials,
        rest=evidence.rest,
        start_s=evidence.start_s,
        timeout_s=evidence.timeout_s,
        first_trial=first_trial,
        log_path=log_path,
    )
