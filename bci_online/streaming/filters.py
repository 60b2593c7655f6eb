"""Causal stages whose output does not depend on how their input was chunked."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.float64]

_NOTCH_WIDTH_HZ = 4.0


def design_band_pass(band_hz: tuple[float, float], order: int, rate_hz: float) -> Array:
    return signal.butter(order, band_hz, "bandpass", output="sos", fs=rate_hz)


def design_notches(notch_hz: tuple[float, ...], rate_hz: float) -> Array:
    """Return a section for each frequency that the rate can hold."""
    held = [hz for hz in notch_hz if hz + _NOTCH_WIDTH_HZ < rate_hz / 2]
    sections = [np.concatenate(signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, rate_hz)) for hz in held]
    return np.reshape(sections, (-1, 6))


def design_anti_alias(out_hz: float, rate_hz: float) -> Array:
    """Return the low-pass of `scipy.signal.decimate`, flat to 80 % of the new Nyquist rate."""
    return signal.cheby1(8, 0.05, 0.4 * out_hz, output="sos", fs=rate_hz)


def gain(sections: Array, cycles_per_sample: float) -> float:
    """Return the factor by which second-order sections change a sinusoid's amplitude."""
    delays = np.exp(-2j * np.pi * cycles_per_sample * np.arange(3))
    return float(abs(np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays))))


class SosFilter:
    """Second-order sections along the last axis of (rows, samples), starting from rest."""

    def __init__(self, sections: Array, n_rows: int) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), n_rows, 2))

    def push(self, rows: Array) -> Array:
        if not (len(self._sections) and rows.shape[1]):
            return rows
        filtered, self._state = signal.sosfilt(self._sections, rows, zi=self._state)
        return filtered


class Resampler:
    """Output k lies at input index k * step; between two inputs it is interpolated."""

    def __init__(self, rate_hz: float, out_hz: float) -> None:
        step = rate_hz / out_hz
        self.step = round(step) if math.isclose(step, round(step), rel_tol=1e-7) else step
        self._previous: Array | None = None

    def count(self, n_inputs: int) -> int:
        """Return how many outputs the first `n_inputs` determine."""
        return math.floor((n_inputs - 1) / self.step) + 1 if n_inputs > 0 else 0

    def reset(self) -> None:
        self._previous = None

    def push(self, rows: NDArray, start: int) -> NDArray:
        if isinstance(self.step, int):
            return rows[:, -start % self.step :: self.step]
        length = rows.shape[1]
        before = rows[:, :1] if self._previous is None else self._previous
        self._previous = rows[:, -1:]
        padded = np.concatenate([before, rows, self._previous], axis=1)
        places = np.arange(self.count(start), self.count(start + length)) * self.step - (start - 1)
        left = places.astype(int)
        return padded[:, left] + (padded[:, left + 1] - padded[:, left]) * (places - left)


class Standardiser:
    """Exponential moving standardisation (Schirrmeister et al. 2017).

    The running moments are divided by the weight gathered so far, so they need no lead-in.
    """

    FACTOR, FLOOR = 0.001, 1e-4

    def __init__(self, n_rows: int) -> None:
        averaging = np.array([[self.FACTOR, 0, 0, 1, self.FACTOR - 1, 0]])
        self._mean, self._variance = SosFilter(averaging, n_rows), SosFilter(averaging, n_rows)
        self._count = 0

    def push(self, rows: Array) -> Array:
        weight = 1 - (1 - self.FACTOR) ** (self._count + 1 + np.arange(rows.shape[1]))
        self._count += rows.shape[1]
        centred = rows - self._mean.push(rows) / weight
        return centred / np.maximum(np.sqrt(self._variance.push(centred**2) / weight), self.FLOOR)
