"""Cued recordings of the simulated participant, as ActiView would save them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.simulation.participant import Participant
from drivers.errors import InputError
from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block, StatusWords

IDLE_STATUS = 0x980000  # an MK2 in speed mode 4, with CMS in range
_PULSE_S = 0.02
_MARGIN_S = 2.0  # of rest at each end


def status_words(n_samples: int, code: int, rate_hz: float) -> StatusWords:
    """An idle Status channel that opens with one trigger pulse; code 0 sends none."""
    status = np.full(n_samples, IDLE_STATUS, np.int32)
    status[: round(_PULSE_S * rate_hz)] |= code
    return status


def simulate_recording(
    path: Path | str,
    participant: Participant,
    *,
    classes: dict[str, int],
    n_trials: int,
    trial_s: float = 5.0,
    task_s: float = 4.0,
    seed: int = 0,
) -> Path:
    """Write a BDF of balanced, shuffled trials: a cue's code, `task_s` of imagery, then rest."""
    if not _PULSE_S < task_s <= trial_s:
        raise InputError(f"A task of {task_s:g} s does not fit a trial of {trial_s:g} s.")
    path, rate_hz = Path(path), participant.info.rate_hz
    cues = np.random.default_rng(seed).permutation(np.resize(list(classes), n_trials))
    phases: list[tuple[str | None, float]] = [(None, _MARGIN_S)]
    for cue in cues.tolist():
        phases += [(cue, task_s), (None, trial_s - task_s)]
    phases.append((None, _MARGIN_S))
    with BdfWriter(path, replace(participant.info, has_status=True)) as writer:
        for task, length_s in phases:
            participant.imagine(task)
            n_samples = round(length_s * rate_hz)
            status = status_words(n_samples, 0 if task is None else classes[task], rate_hz)
            writer.write(Block(participant.generate(n_samples), status))
    return path
