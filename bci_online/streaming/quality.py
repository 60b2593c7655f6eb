"""Each electrode's contact, judged from a few seconds of its unfiltered signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.source import ChannelKind, Samples

Verdict = Literal["good", "flat", "offset", "mains", "noisy", "sensor"]

OFFSET_LIMIT_UV = 40_000.0  # against CMS, as BioSemi users apply it
NOISE_LIMIT_UV = 50.0
MAINS_LIMIT_UV = 30.0
NOISE_BAND_HZ = (2.0, 40.0)
COLUMNS = ("Channel", "Verdict", "Offset mV", "Noise µV", "Mains µV")

_MAINS_HZ = (50, 60)
_MAINS_HALF_WIDTH_HZ = 2.0  # the main lobe of a one-second Hann window
_FLAT_SHARE = 0.9
_FLAT_RANGE_UV = 0.5
_COMMON_MODE_CHANNELS = 8  # with fewer, the median over channels is mostly their own signal


@dataclass(frozen=True)
class Quality:
    """One value per channel. Noise and mains are RMS."""

    offset_uv: NDArray[np.float64]
    noise_uv: NDArray[np.float64]
    mains_uv: NDArray[np.float64]
    mains_hz: int | None  # whichever of 50 and 60 is stronger; None if the rate shows neither
    flat: NDArray[np.bool_]  # constant, at the rail, or not a number
    verdicts: tuple[Verdict, ...]

    def bad_rows(self) -> list[int]:
        return [row for row, each in enumerate(self.verdicts) if each not in ("good", "sensor")]

    def cells(self, row: int, name: str) -> tuple[str, ...]:
        """Return one channel's line of a table with the `COLUMNS`."""
        figures = (self.offset_uv[row] / 1000, self.noise_uv[row], self.mains_uv[row])
        return (name, self.verdicts[row], *(f"{figure:z.1f}" for figure in figures))


def measure_quality(
    data: Samples, rate_hz: float, kinds: Sequence[ChannelKind] | None = None
) -> Quality:
    """Judge raw (channels, samples), best 2 s or more. Kind "other" gets the verdict "sensor".

    Noise and mains are medians over seconds, so that a blink does not condemn an electrode. With
    eight or more live EEG channels their median is subtracted first, because raw BioSemi samples
    hold a common mode that any reference removes.
    """
    kind = np.array(kinds or ["eeg"] * len(data))
    finite = np.isfinite(data)
    values = np.where(finite, data, 0).astype(np.float32, order="C")
    if values.shape[1] < 2:
        values = np.zeros((len(data), 2), np.float32)
    offset_uv = values.mean(axis=1, dtype=float)
    repeats = (values[:, 1:] == values[:, :-1]).mean(axis=1)
    flat = (repeats >= _FLAT_SHARE) | (np.ptp(values, axis=1) < _FLAT_RANGE_UV)
    values -= offset_uv[:, None].astype(np.float32)
    live_eeg = (kind == "eeg") & ~flat
    if live_eeg.sum() >= _COMMON_MODE_CHANNELS:
        values[(kind != "other") & ~flat] -= np.median(values[live_eeg], axis=0)

    frequencies_hz, power = _power_per_second(values, rate_hz)

    def rms(low_hz: float, high_hz: float) -> NDArray[np.float64]:
        band = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        return np.sqrt(np.median(power[..., band].sum(axis=2, dtype=float), axis=1))

    hum = {
        hz: rms(hz - _MAINS_HALF_WIDTH_HZ, hz + _MAINS_HALF_WIDTH_HZ)
        for hz in _MAINS_HZ
        if hz < rate_hz / 2
    }
    mains_hz = max(hum, key=lambda hz: hum[hz][kind != "other"].sum(), default=None)
    mains_uv = hum[mains_hz] if mains_hz else np.zeros(len(data))
    noise_uv = rms(*NOISE_BAND_HZ)
    noisy = ~(noise_uv <= NOISE_LIMIT_UV)
    findings: dict[Verdict, NDArray[np.bool_]] = {
        "sensor": kind == "other",
        "flat": flat,
        "offset": np.abs(offset_uv) > OFFSET_LIMIT_UV,
        # Broad noise fills the mains band too, so with both the larger names the fault.
        "mains": (mains_uv > MAINS_LIMIT_UV) & ~(noisy & (noise_uv > mains_uv)),
        "noisy": noisy,
        "good": np.ones(len(data), bool),
    }
    verdicts = tuple(
        next(name for name, found in findings.items() if found[row]) for row in range(len(data))
    )
    return Quality(offset_uv, noise_uv, mains_uv, mains_hz, flat, verdicts)


def _power_per_second(values: Samples, rate_hz: float) -> tuple[NDArray, NDArray]:
    """Return frequencies and (channels, seconds, frequencies) power, which sums to the variance."""
    length = min(values.shape[1], max(2, round(rate_hz)))
    count = values.shape[1] // length
    seconds = values[:, -count * length :].reshape(len(values), count, length)
    window = np.hanning(length + 1)[:-1].astype(np.float32)
    spectrum = np.fft.rfft((seconds - seconds.mean(axis=2, keepdims=True)) * window)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    wanted = frequencies_hz <= _MAINS_HZ[-1] + _MAINS_HALF_WIDTH_HZ
    power = np.abs(spectrum[..., wanted]).astype(float) ** 2
    return frequencies_hz[wanted], power * 2 / (length * np.square(window).sum())
