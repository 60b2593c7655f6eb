"""The trials of recordings, with their BIDS sidecars, cut once for every method."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.analysis.evaluation.bids import read_with_sidecars
from bci_online.config.schema import Config
from bci_online.decoding.kinds import KINDS
from bci_online.session.trials import RecordedTrials, make_cutter
from bci_online.streaming.artifacts import find_bad_channels
from bci_online.streaming.plan import SignalPlan, make_plan
from bci_online.streaming.trials import Window
from drivers.errors import InputError
from drivers.files.recording import RecordingSource
from drivers.source import blocks_of


def cut(path: Path, config: Config, plan: SignalPlan | None) -> RecordedTrials:
    """Cut a recording by `plan`, or by the plan that the config gives for it."""
    file = read_with_sidecars(path, config)
    plan = plan or make_plan(config.signal, KINDS[config.decoder.kind], file.info)
    cutter = make_cutter(file.info, plan, config, tuple(config.events.classes))
    blocks = blocks_of(RecordingSource(file, speed=None))
    trials = [*(trial for block in blocks for trial in cutter.push(block)), *cutter.finish()]
    if not any(isinstance(trial.window, Window) for trial in trials):
        problem = "No cue with an unbroken window" if trials else "No cues"
        raise cutter.cues.refusal(f"{problem} in {path.name}", "the file")
    return RecordedTrials(file.info, plan, trials, cutter.cues)


def usable_plan(recorded: Sequence[RecordedTrials]) -> tuple[SignalPlan, dict[str, str]]:
    """Return the plan less the channels that calibration leaves out, and the bad channels."""
    plan = recorded[0].plan
    bad = find_bad_channels([each.levels for each in recorded], plan.inputs)
    usable = tuple(name for name in plan.channels if bad.get(name, "noisy") == "noisy")
    if not usable:
        raise InputError("Every channel is flat in a training recording. Leave that one out.")
    return plan.model_copy(update={"channels": usable}), bad


def with_permuted_cues(
    recorded: RecordedTrials, rng: np.random.Generator, *, keep: int = 0
) -> RecordedTrials:
    """Shuffle the cues of the trials after the first `keep`."""
    later = recorded.trials[keep:]
    donors = rng.permutation(len(later))
    shuffled = [replace(trial, cue=later[n].cue) for trial, n in zip(later, donors, strict=True)]
    return replace(recorded, trials=recorded.trials[:keep] + shuffled)
