"""From a raw session to clean epochs."""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from bci_online.analysis.inner_speech.artifacts import (
    Components,
    MouthPower,
    control_emg,
    fit_components,
    remove_components,
)
from bci_online.analysis.inner_speech.event_repair import repair_events
from bci_online.analysis.inner_speech.protocol import (
    CONDITIONS,
    CUES,
    EPOCH_S,
    Repair,
    Session,
    Trial,
)
from bci_online.analysis.inner_speech.reading import RawSession
from bci_online.config.preprocess import PreprocessSettings
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile

_MIN_EEG_CHANNELS = 4
_BASELINE_RANGE_S = (2.0, 120.0)
_UNKNOWN = "unknown"


@dataclass(frozen=True)
class Processed:
    """`trials` and the epochs match one to one. Without a baseline there is no EMG control."""

    name: str
    settings: PreprocessSettings
    session: Session
    trials: list[Trial]
    eeg: mne.BaseEpochs
    exg: mne.BaseEpochs
    baseline: mne.BaseEpochs | None
    components: Components
    mouth: MouthPower | None


def process(
    file: RecordingFile, settings: PreprocessSettings, progress: Callable[[str], object]
) -> Processed:
    """Run every stage in memory. `progress` is told each stage's name."""
    raw = RawSession(file, settings)
    info = _measurement_info(raw, settings)
    progress("Checking the events")
    events, glitches, flat = raw.scan()
    session = repair_events(
        events, trials_per_run=settings.trials_per_run, conditions=settings.conditions
    )
    session.repairs += [Repair(*glitch, "dropped", "a pulse under 2 ms") for glitch in glitches]
    session.repairs = [  # on the file's own time axis, where the user will look for them
        repair._replace(time_s=raw.sample_at(repair.time_s) / file.info.rate_hz)
        for repair in sorted(session.repairs, key=lambda repair: repair.time_s)
    ]
    _check_flat(flat, raw, info, session)
    trials = _whole_trials(raw, session)

    progress("Referencing, filtering and decimating")
    volts = raw.cut([trial.onset_s for trial in trials], EPOCH_S)
    volts *= 1e-6
    codes = [100 * (trial.condition or 0) + (trial.cue or 0) for trial in trials]
    names = {
        f"{CONDITIONS.get(code // 100, _UNKNOWN)}/{CUES.get(code % 100, _UNKNOWN)}": code
        for code in codes
    }
    onsets = [raw.sample_at(trial.onset_s) for trial in trials]
    rows = np.column_stack([onsets, np.zeros(len(trials), int), codes])
    eeg = mne.EpochsArray(volts, info, rows, event_id=names, raw_sfreq=file.info.rate_hz)
    del volts
    exg = eeg.copy().pick(
        mne.pick_types(info, eeg=False, eog=True, emg=True, misc=True, exclude=())
    )
    eeg.pick("eeg")
    baseline = _baseline(raw, info, session)
    emg_channels = [name for name in raw.emg_channels if name not in flat]
    mouth = None
    if baseline is not None and emg_channels:
        mouth = control_emg(
            exg, baseline, trials, channels=emg_channels, high_pass_hz=settings.emg_high_pass
        )
        _check_mouth(mouth, trials, session)
    else:
        session.warnings.append("EMG control did not run: it needs a baseline and a mouth channel.")

    progress("Fitting ICA")
    components = fit_components(
        eeg,
        exg.copy().pick(raw.ica_channels),
        n_components=settings.ica_components,
        correlation=settings.ica_correlation,
    )
    if len(components.ica.exclude) > max(2, len(components.correlations) / 4):
        session.warnings.append(
            "Over a quarter of the ICA components were removed, and probably brain signal with "
            "them. Look at their maps, and raise preprocess.ica_correlation."
        )
    remove_components(eeg, components)
    if baseline is not None:
        remove_components(baseline, components)
    return Processed(
        file.info.name, settings, session, trials, eeg, exg, baseline, components, mouth
    )


def _measurement_info(raw: RawSession, settings: PreprocessSettings) -> mne.Info:
    """Channel types and positions. A channel with a role in the settings is not EEG."""
    types = {
        name: "eeg" if kind == "eeg" else "misc"
        for name, kind in zip(raw.channels, raw.kinds, strict=True)
    }
    types |= dict.fromkeys(raw.reference, "misc")
    types |= dict.fromkeys(raw.ica_channels, "eog") | dict.fromkeys(raw.emg_channels, "emg")
    info = mne.create_info(raw.channels, raw.rate_hz, list(types.values()))
    with info._unlock():  # MNE offers no other way to describe data filtered elsewhere
        info["highpass"], info["lowpass"] = settings.band
        info["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON

    if settings.montage not in (montages := mne.channels.get_builtin_montages()):
        raise InputError(
            f"preprocess.montage is {settings.montage!r}. Choose one of {', '.join(montages)}."
        )
    montage = mne.channels.make_standard_montage(settings.montage)
    sites = {canonical(name): name for name in montage.ch_names}
    eeg = [name for name, kind in types.items() if kind == "eeg"]
    if unplaced := [name for name in eeg if canonical(name) not in sites]:
        raise InputError(
            f"The montage {settings.montage} has no position for {len(unplaced)} EEG channels "
            f"({', '.join(unplaced[:8])}). Set preprocess.montage to the cap that was worn."
        )
    montage.rename_channels({sites[canonical(name)]: name for name in eeg})
    return info.set_montage(montage, on_missing="ignore")


def _check_flat(flat: list[str], raw: RawSession, info: mne.Info, session: Session) -> None:
    if dead := [name for name in raw.reference if name in flat]:
        raise InputError(
            f"The reference {', '.join(dead)} is flat. Set preprocess.reference to other channels."
        )
    info["bads"] = flat
    if flat:
        session.warnings.append(f"Flat, and marked as bad: {', '.join(flat)}.")
    if (n_good := len(mne.pick_types(info, eeg=True))) < _MIN_EEG_CHANNELS:
        raise InputError(
            f"The recording has {n_good} working EEG channels, and ICA needs "
            f"{_MIN_EEG_CHANNELS}. Give a recording from a full cap."
        )


def _check_mouth(mouth: MouthPower, trials: list[Trial], session: Session) -> None:
    """Speaking aloud is the proof that the control can see the mouth at all."""
    aloud = mouth.active[[CONDITIONS.get(t.condition or 0) == "pronounced" for t in trials]]
    if aloud.sum() < len(aloud) / 2:
        session.warnings.append(
            f"EMG control saw only {aloud.sum()} of {len(aloud)} pronounced trials, so it may miss "
            "silent ones too: the baseline is noisy, or the mouth electrodes are off."
        )


def _whole_trials(raw: RawSession, session: Session) -> list[Trial]:
    trials = []
    for trial in session.trials:
        if raw.is_whole(trial.onset_s, EPOCH_S):
            trials.append(trial)
        else:
            session.warnings.append(f"Trial {trial.number} is left out: it lacks samples.")
    if not trials:
        raise InputError("Every trial lacks samples. Give a recording with a whole trial.")
    if n_late := sum(trial.action_s[1] > EPOCH_S for trial in trials):
        session.warnings.append(
            f"In {n_late} trials the action interval ends after the {EPOCH_S:g} s epoch: "
            "the timing is not the published one."
        )
    return trials


def _baseline(raw: RawSession, info: mne.Info, session: Session) -> mne.BaseEpochs | None:
    if session.baseline_s is None:
        return None
    start_s, stop_s = session.baseline_s
    length_s = min(stop_s - start_s, _BASELINE_RANGE_S[1])
    if length_s < _BASELINE_RANGE_S[0] or not raw.is_whole(start_s, length_s):
        session.warnings.append("The baseline is left out: it is too short or lacks samples.")
        return None
    return mne.EpochsArray(raw.cut([start_s], length_s) * 1e-6, info, event_id={"baseline": 1})
