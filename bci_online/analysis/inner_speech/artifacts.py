"""Remove eye and mouth activity from the EEG, and flag the trials in which the mouth moved."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_online.analysis.inner_speech.protocol import Trial
from bci_online.streaming.emg import envelope_filter, muscle_filter, power_threshold, window_power

_FIT_SAMPLES = 60_000  # Infomax's time grows with these, and its result hardly does
_SAMPLES_PER_WEIGHT = 5
_BATCH = 10  # epochs at a time, to spare a second copy of the session


@dataclass(frozen=True)
class Components:
    """A fitted ICA, whose `exclude` lists the removed components."""

    ica: mne.preprocessing.ICA
    channels: list[str]  # the external channels
    correlations: NDArray[np.float64]  # (components, channels), absolute


@dataclass(frozen=True)
class MouthPower:
    """The outcome of EMG control, in square microvolts."""

    channels: list[str]
    power: NDArray[np.float64]  # (trials, channels), in the action interval
    threshold: NDArray[np.float64]  # (channels,)

    @property
    def active(self) -> NDArray[np.bool_]:
        return np.any(self.power > self.threshold, axis=1)


def fit_components(
    eeg: mne.BaseEpochs, external: mne.BaseEpochs, *, n_components: int, correlation: float
) -> Components:
    """Fit Infomax to the EEG, and mark the components that follow an external channel."""
    n_samples = len(eeg) * len(eeg.times)
    step = -(-n_samples // _FIT_SAMPLES)
    thinned = mne.io.RawArray(np.hstack(list(eeg.get_data(copy=False)[..., ::step])), eeg.info)
    # Bridged electrodes lower the rank, and a short session cannot pin down many weights.
    variances = np.linalg.eigvalsh(np.cov(thinned.get_data(picks="data")))
    rank = int((variances > 1e-10 * variances[-1]).sum())
    most = int(np.sqrt(thinned.n_times / _SAMPLES_PER_WEIGHT))
    ica = mne.preprocessing.ICA(min(n_components, rank, most), method="infomax", random_state=0)
    ica.fit(thinned)

    sources = ica.get_sources(thinned).get_data()
    externals = np.hstack(list(external.get_data(copy=False)[..., ::step]))
    correlations = np.abs(np.corrcoef(sources, externals)[: len(sources), len(sources) :])
    correlations = np.nan_to_num(correlations)
    ica.exclude = np.flatnonzero(correlations.max(axis=1) >= correlation).tolist()
    return Components(ica, external.ch_names, correlations)


def remove_components(epochs: mne.BaseEpochs, components: Components) -> None:
    """Subtract the marked components in place. The rest of the signal keeps its rank."""
    data = epochs.get_data(copy=False)
    for start in range(0, len(epochs), _BATCH):
        batch = slice(start, start + _BATCH)
        data[batch] = components.ica.apply(epochs[batch]).get_data(copy=False)


def control_emg(
    external: mne.BaseEpochs,
    baseline: mne.BaseEpochs,
    trials: list[Trial],
    *,
    channels: list[str],
    high_pass_hz: float,
) -> MouthPower:
    """The zero-phase form of the live EMG control."""
    rate_hz = external.info["sfreq"]

    def envelope(epochs: mne.BaseEpochs) -> NDArray[np.float64]:
        muscle_uv = epochs.get_data(channels) * 1e6
        if high_pass_hz:
            muscle_uv = signal.sosfiltfilt(muscle_filter(rate_hz, high_pass_hz), muscle_uv)
        # Mirroring keeps the level of a rectified signal, so that its ends do not ring.
        padding = min(round(rate_hz), len(epochs.times) - 1)
        sos = envelope_filter(rate_hz)
        return signal.sosfiltfilt(sos, np.abs(muscle_uv), padtype="even", padlen=padding)

    power = []
    for trial, samples in zip(trials, envelope(external), strict=True):
        start, stop = (round(time_s * rate_hz) for time_s in trial.action_s)
        action = samples[:, min(start, samples.shape[1] - 1) : stop]
        power.append(window_power(action, rate_hz).mean(axis=1))
    return MouthPower(channels, np.array(power), power_threshold(envelope(baseline)[0], rate_hz))
