"""Take mains out of the unfiltered signal, as far as the decoder's filters take it out."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from drivers.source import Samples

_MAINS_HZ = (50, 60)
_HARMONICS = 3
_STRONG_SHARE = 0.3  # of the power of a channel's steps; weaker mains changes no verdict
_SHORTEST = 24  # samples; fewer cannot tell mains from the signal
_CYCLES_PER_DEGREE = 20


class Cleaned(NamedTuple):
    samples: Samples
    mains_hz: int = 0  # 0 where there was no strong mains
    mains_uv: float = 0.0  # its RMS, on the channel that has most


class MainsRemover:
    """Fits sinusoids whose amplitude and phase drift slowly, and subtracts them.

    For x (channels, samples) and an orthonormal basis Q of p(t) exp(2 pi i f t), with p a
    polynomial of low degree, the result is x - (1 - g) x Q Q', where g = `gain(f)` is the share
    of that frequency which reaches the decoder. Unlike a notch, this has no start-up transient.
    """

    def __init__(self, rate_hz: float, source_hz: float, gain: Callable[[float], float]) -> None:
        self._rate_hz = rate_hz
        self._removed = {
            hz: {
                n * hz: 1 - min(1.0, gain(n * hz))
                for n in range(1, _HARMONICS + 1)
                if n == 1 or n * hz < source_hz / 2
            }
            for hz in _MAINS_HZ
            if gain(hz) < 0.5
        }

    def clean(self, raw: Samples, joins: Sequence[int] = ()) -> Cleaned:
        """Take (channels, samples), whose phase may jump before each column of `joins`."""
        spans = [slice(*edges) for edges in pairwise((0, *joins, raw.shape[1]))]
        longest = raw[:, max(spans, key=lambda span: span.stop - span.start)]
        hz, rows = self._find(longest)
        if not hz:
            return Cleaned(raw)
        cleaned = raw.copy()
        for span in spans:
            part = raw[rows, span].astype(float)
            for tone_hz, share in self._removed[hz].items():
                if tone_hz == hz or part.shape[1] >= _SHORTEST:
                    basis = _basis(tone_hz / self._rate_hz, part.shape[1], most_degree=4)
                    part -= share * ((part - part.mean(axis=1, keepdims=True)) @ basis) @ basis.T
            cleaned[rows, span] = part
        return Cleaned(cleaned, hz, float((raw[rows] - cleaned[rows]).std(axis=1).max()))

    def _find(self, raw: Samples) -> tuple[int, np.ndarray]:
        """Return the mains' frequency, or 0, and the rows in which it is strong."""
        found, rows = 0, np.zeros(len(raw), bool)
        if raw.shape[1] < _SHORTEST:
            return found, rows
        steps = raw[:, 1:] - raw[:, :-1]
        limit = _STRONG_SHARE * np.einsum("ij,ij->i", steps, steps)
        for hz in self._removed:
            weights = steps @ _basis(hz / self._rate_hz, steps.shape[1], most_degree=1)
            strong = np.einsum("ij,ij->i", weights, weights) > limit
            if strong.sum() > rows.sum():
                found, rows = hz, strong
        return found, rows


@lru_cache(maxsize=256)
def _basis(cycles_per_sample: float, length: int, *, most_degree: int) -> Samples:
    """Return (samples, vectors), orthonormal."""
    degree = min(most_degree, int(cycles_per_sample * length / _CYCLES_PER_DEGREE))
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
    waves = drift * np.exp(2j * np.pi * cycles_per_sample * np.arange(length))[:, None]
    return orth(np.hstack([waves.real, waves.imag]), rcond=1e-6).astype(np.float32)
