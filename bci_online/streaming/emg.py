"""EMG control (Nieto et al. 2022): did the mouth move while the word was to be imagined?

The signal is rectified and band-passed, and its power taken in sliding windows. An interval is
active when, on any channel, its mean power passes the baseline's mean by three deviations.
One step comes before the published ones: a high-pass, because a blink reaches the lips too.
"""

import logging

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from drivers.errors import InputError
from drivers.source import Samples

log = logging.getLogger(__name__)

HIGH_PASS_HZ = 10.0
WINDOW_S = 0.5
_STEP_S = 0.05
_ENVELOPE_HZ = (1.0, 20.0)
_DEVIATIONS = 3.0
_MAINS_HZ = (50.0, 60.0)


def muscle_filter(rate_hz: float, high_pass_hz: float = HIGH_PASS_HZ) -> NDArray[np.float64]:
    """The high-pass that precedes rectification, as second-order sections."""
    return signal.butter(2, high_pass_hz, "highpass", fs=rate_hz, output="sos")


def envelope_filter(rate_hz: float) -> NDArray[np.float64]:
    """The band-pass that follows rectification, as second-order sections."""
    if rate_hz <= 2 * _ENVELOPE_HZ[1]:
        raise InputError(
            f"EMG control needs a rate above {2 * _ENVELOPE_HZ[1]:g} Hz, not {rate_hz:g} Hz."
        )
    return signal.butter(2, _ENVELOPE_HZ, "bandpass", fs=rate_hz, output="sos")


def window_power(envelope: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """Mean squares, (..., samples) to (..., windows). A short interval is one window."""
    length = min(round(WINDOW_S * rate_hz), envelope.shape[-1])
    windows = sliding_window_view(envelope**2, length, axis=-1)
    return windows[..., :: round(_STEP_S * rate_hz), :].mean(axis=-1)


def power_threshold(baseline: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """Each channel's threshold, from the (channels, samples) envelope at rest."""
    power = window_power(baseline, rate_hz)
    return power.mean(axis=-1) + _DEVIATIONS * power.std(axis=-1)


class EmgControl:
    """The causal form, for raw samples. It remembers the last `keep_s` seconds."""

    def __init__(self, rate_hz: float, n_channels: int, *, keep_s: float) -> None:
        self._rate_hz = rate_hz
        self._envelope_sos = envelope_filter(rate_hz)
        # Rectifying does nothing to a signal that rides on an offset or on mains hum.
        notches = [signal.iirnotch(hz, 15, fs=rate_hz) for hz in _MAINS_HZ if hz < rate_hz / 2]
        self._clean_sos = np.vstack([muscle_filter(rate_hz), *map(np.concatenate, notches)])
        self._ring = np.zeros((n_channels, int(np.ceil(keep_s * rate_hz))))
        self._n_pushed = 0
        self._threshold: NDArray[np.float64] | None = None
        self._warned = False
        self.reset()

    def reset(self) -> None:
        """Restart the filters after a gap. Sample indices and the baseline carry on."""
        self._offsets: NDArray[np.float64] | None = None
        self._clean_state = np.zeros((len(self._clean_sos), len(self._ring), 2))
        self._envelope_state = np.zeros((len(self._envelope_sos), len(self._ring), 2))

    def push(self, data: Samples) -> None:
        """Take the next samples."""
        if not data.shape[1]:
            return
        if self._offsets is None:
            # Start from the first sample, so that a 20 mV offset does not ring.
            self._offsets = np.nan_to_num(data[:, :1].astype(float), posinf=0, neginf=0)
        centred = data - self._offsets
        centred[~np.isfinite(centred)] = 0  # one NaN would stay in the filters for good
        clean, self._clean_state = signal.sosfilt(self._clean_sos, centred, zi=self._clean_state)
        envelope, self._envelope_state = signal.sosfilt(
            self._envelope_sos, np.abs(clean), zi=self._envelope_state
        )
        self._n_pushed += data.shape[1]
        slots = self._slots(self._n_pushed - data.shape[1], self._n_pushed)
        self._ring[:, slots] = envelope[:, -len(slots) :]

    def set_baseline(self, start_sample: int, stop_sample: int) -> bool:
        """Learn the thresholds. False, and no change, if under two windows of it are held."""
        envelope = self._ring[:, self._slots(start_sample, stop_sample)]
        if envelope.shape[1] < 2 * WINDOW_S * self._rate_hz:
            return False
        self._threshold = power_threshold(envelope, self._rate_hz)
        return True

    def is_active(self, start_sample: int, stop_sample: int) -> bool:
        """Whether the mouth moved in what is held of an interval; False without a baseline."""
        envelope = self._ring[:, self._slots(start_sample, stop_sample)]
        if self._threshold is None and not self._warned:
            self._warned = True
            log.warning(
                "EMG control has had no baseline, and flags nothing until it gets one. Check the "
                "codes in [artifacts] emg_baseline."
            )
        if self._threshold is None or not envelope.size:
            return False
        return bool((window_power(envelope, self._rate_hz).mean(axis=1) > self._threshold).any())

    def _slots(self, start_sample: int, stop_sample: int) -> NDArray[np.intp]:
        """Where in the ring the held part of an interval lies."""
        size = self._ring.shape[1]
        oldest = max(self._n_pushed - size, 0)
        return np.arange(max(start_sample, oldest), min(stop_sample, self._n_pushed)) % size
