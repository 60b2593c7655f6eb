"""The discrete wavelet transform that the imagined-speech decoders share."""

import numpy as np
import pywt

from bci_online.decoding.base import Array

_WAVELET = pywt.Wavelet("bior2.2")
_LEVELS = 4  # at 128 Hz: D1 is 32-64 Hz, D2 16-32, D3 8-16, D4 4-8, and A4 below 4


def _squared_coefficients(signals: Array, levels: int) -> list[Array]:
    """Return D1, D2, ... and the last approximation; `wavedec` would warn on short segments."""
    details = []
    for _ in range(levels):
        signals, detail = pywt.dwt(signals, _WAVELET)
        details.append(detail**2)
    return [*details, signals**2]


def log_energies(signals: Array) -> Array:
    """Return log10 of the mean squared coefficient of D1 to D4 and A4, in place of time."""
    energies = [part.mean(axis=-1) for part in _squared_coefficients(signals, _LEVELS)]
    return np.log10(np.maximum(np.stack(energies, axis=-1), 1e-12))


def relative_energies(segments: Array) -> Array:
    """Return each level's share of the energy, in place of time; short segments get fewer."""
    levels = min(_LEVELS, max(1, pywt.dwt_max_level(segments.shape[-1], _WAVELET)))
    parts = _squared_coefficients(segments, levels)
    energies = np.stack([part.sum(axis=-1) for part in parts], axis=-1)
    return energies / np.maximum(energies.sum(axis=-1, keepdims=True), 1e-12)
