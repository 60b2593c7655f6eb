"""The trials of a recording, cut by the same code that cuts them live."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_online.config.schema import Config
from bci_online.decoding.base import Array, Labels, Windows
from bci_online.storage.parts import read_session
from bci_online.storage.starter import STARTER, Starter, open_starter
from bci_online.streaming.artifacts import find_bad_channels
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.layouts import MOTOR_LAYOUTS, place
from bci_online.streaming.plan import SignalPlan, make_plan
from bci_online.streaming.trials import Trial, TrialCutter, Window
from drivers.errors import InputError
from drivers.files.recording import RecordingSource
from drivers.files.recording_file import RecordingFile
from drivers.source import StreamInfo, blocks_of


def plan_for(config: Config, info: StreamInfo) -> SignalPlan:
    """Settle the signal path that calibration with `config` would take on this stream."""
    signal, part = config.signal, config.decoder.part
    if part.recentres and signal.channels is None:
        starter = prior_of(config)
        channels = place(starter.sites if starter else MOTOR_LAYOUTS, info, signal).channels
        signal = signal.model_copy(update={"channels": channels})
    return make_plan(signal, part, info)


def prior_of(config: Config) -> Starter | None:
    """Return the starter that calibration with `config` starts from, if any suits it."""
    name = getattr(config.decoder, "prior", "none") if config.decoder.part.recentres else "none"
    if name.casefold() == "none":
        return None
    starter = open_starter(name)
    theirs, ours = (
        {
            "classes": sorted(each.events.classes),
            "window": each.trial.window,
            "bands": each.signal.bands or each.decoder.part.bands_hz,
        }
        for each in (starter.config, config)
    )
    differing = [f"{key} {theirs[key]}" for key in ours if ours[key] != theirs[key]]
    if differing and name.casefold() != STARTER:
        raise InputError(
            f"The prior {name} was made with other {' and '.join(differing)}. Use the same, or "
            'set [decoder] prior = "none".'
        )
    return None if differing else starter


def make_cutter(
    info: StreamInfo,
    plan: SignalPlan,
    config: Config,
    classes: Sequence[str],
    *,
    slide_hz: float | None = None,
    absent_ok: bool = False,
) -> TrialCutter:
    return TrialCutter(
        info,
        plan,
        events=config.events,
        classes=classes,
        window_s=config.trial.window,
        artifacts=config.artifacts,
        slide_hz=slide_hz,
        absent_ok=absent_ok,
    )


@dataclass(frozen=True)
class RecordedTrials:
    """Every trial of one recording. The arrays cover those that have a window, unprojected."""

    info: StreamInfo
    plan: SignalPlan
    trials: list[Trial]
    cues: CueQueue

    @property
    def windows(self) -> Windows:
        return np.stack([window.values for window in self._cut])

    @property
    def levels(self) -> Array:
        return np.stack([window.levels for window in self._cut])

    @property
    def emg_active(self) -> np.ndarray:
        return np.array([window.emg_active for window in self._cut])

    @property
    def labels(self) -> Labels:
        return np.array([t.cue for t in self.trials if isinstance(t.window, Window)], np.int64)

    @property
    def _cut(self) -> list[Window]:
        return [trial.window for trial in self.trials if isinstance(trial.window, Window)]


def read_trials(
    recording: RecordingFile | Path | str, config: Config, plan: SignalPlan | None = None
) -> RecordedTrials:
    """Cut a recording by `plan`, or by the plan that the config gives for it."""
    if not isinstance(recording, RecordingFile):
        recording = read_session(recording, config.source, config.events.is_cue)
    source, info = RecordingSource(recording, speed=None), recording.info
    plan = plan or plan_for(config, info)
    cutter = make_cutter(info, plan, config, tuple(config.events.classes))
    trials = [trial for block in blocks_of(source) for trial in cutter.push(block)]
    trials += cutter.finish()
    if not trials:
        raise cutter.cues.refusal(f"No cues in {info.name}", "the file")
    if not any(isinstance(trial.window, Window) for trial in trials):
        raise InputError(
            f"No cue in {info.name} has an unbroken window of {list(config.trial.window)} s. "
            "Shorten [trial] window, or use another recording."
        )
    return RecordedTrials(info, plan, trials, cutter.cues)


def usable_plan(recorded: Sequence[RecordedTrials]) -> tuple[SignalPlan, dict[str, str]]:
    """Return the plan less the channels that are flat or copies in any, and the bad channels."""
    plan = recorded[0].plan
    bad = find_bad_channels([each.levels for each in recorded], plan.inputs)
    kept = tuple(name for name in plan.channels if bad.get(name, "noisy") == "noisy")
    if not kept:
        raise InputError(
            f"Every channel is flat or missing in a recording ({', '.join(plan.channels[:8])}). "
            "Check the recordings and their unit."
        )
    return plan.model_copy(update={"channels": kept}), bad
