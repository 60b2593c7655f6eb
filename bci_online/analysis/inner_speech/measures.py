"""What the report shows of each condition: evoked response, time-frequency maps and spectra."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import NDArray

from bci_online.analysis.inner_speech.protocol import CONDITIONS

BANDS_HZ = {"Alpha": (8.0, 12.0), "Beta": (12.0, 30.0)}
SPECTRUM_S = (1.5, 3.5)
WAVELET_HZ = np.geomspace(2, 40, 24)
WAVELET_CHANNELS = 16  # spread over the cap; their mean is all that is shown
WAVELET_STEP = 4


@dataclass(frozen=True)
class Measures:
    n_trials: int
    erp_uv: NDArray[np.float64]  # (channels, samples)
    power_db: NDArray[np.float64]  # (wavelets, steps), against each wavelet's mean over time
    coherence: NDArray[np.float64]  # (wavelets, steps)
    frequencies_hz: NDArray[np.float64]
    spectrum_uv2_hz: NDArray[np.float64]  # (channels, frequencies)

    def band_db(self, band: str) -> NDArray[np.float64]:
        """Each channel's mean density in a band."""
        low_hz, high_hz = BANDS_HZ[band]
        inside = (low_hz <= self.frequencies_hz) & (self.frequencies_hz < high_hz)
        return 10 * np.log10(self.spectrum_uv2_hz[:, inside].mean(axis=1))


def measure_conditions(eeg: mne.BaseEpochs) -> dict[str, Measures]:
    """Measure the good channels of each condition that has trials."""
    found = {name.split("/")[0] for name in eeg.event_id}
    return {
        name: _measure(eeg[name].pick("eeg", exclude="bads"))
        for name in (*CONDITIONS.values(), "unknown")
        if name in found
    }


def _measure(epochs: mne.BaseEpochs) -> Measures:
    data, rate_hz = epochs.get_data(copy=False), epochs.info["sfreq"]
    # MNE returns the power as the real part and the coherence as the imaginary part.
    maps = mne.time_frequency.tfr_array_morlet(
        data[:, :: -(-data.shape[1] // WAVELET_CHANNELS)],
        rate_hz,
        WAVELET_HZ,
        n_cycles=np.clip(WAVELET_HZ / 2, 2, 7),
        decim=WAVELET_STEP,
        output="avg_power_itc",
    ).mean(axis=0)
    start, stop = epochs.time_as_index(SPECTRUM_S)
    density, frequencies_hz = mne.time_frequency.psd_array_welch(
        data[..., start:stop],
        rate_hz,
        fmin=epochs.info["highpass"],
        fmax=epochs.info["lowpass"],
        n_fft=round(rate_hz),
        n_overlap=round(rate_hz) // 2,
    )
    return Measures(
        n_trials=len(data),
        erp_uv=data.mean(axis=0) * 1e6,
        power_db=10 * np.log10(maps.real / maps.real.mean(axis=1, keepdims=True)),
        coherence=maps.imag,
        frequencies_hz=frequencies_hz,
        spectrum_uv2_hz=density.mean(axis=0) * 1e12,
    )
