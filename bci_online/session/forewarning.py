"""What is known to be amiss before a session begins."""

import logging
from pathlib import Path
from typing import Any

from bci_online.config.participant import person_key
from bci_online.config.schema import Config
from bci_online.session.summary import all_warmup
from bci_online.storage.model import Model

log = logging.getLogger(__name__)


def forewarn(model: Model, config: Config, n_trials: int | None, *more: str) -> tuple[str, ...]:
    """Give the warnings that hold for the whole session, and return them."""
    warnings = list(more)
    if owner := _other_owner(model, config):
        warnings.append(
            f"The model was trained on {owner}, but the participant is {config.participant.id}. "
            "Use their own model, or starter."
        )
    if model.calibration.accuracy is not None and not model.calibration.above_chance:
        warnings.append("The model was no better than chance in its calibration.")
    if not config.slides and (reason := all_warmup(n_trials or 0, config)):
        warnings.append(f"No trial will be scored. {reason}")
    for warning in warnings:
        log.warning("%s", warning)
    return tuple(warnings)


def model_facts(name: Path | str, model: Model, config: Config) -> dict[str, Any]:
    """Return what session.json says of the model."""
    return {"model": Path(name).name, "model_participant": _other_owner(model, config)}


def _other_owner(model: Model, config: Config) -> str | None:
    owner, participant = model.participant, config.participant.id
    return owner if owner and participant and person_key(owner) != person_key(participant) else None
