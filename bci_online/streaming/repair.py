"""Estimate the electrodes that are out of use from the others, so that any decoder can go on."""

from functools import lru_cache

import numpy as np
from scipy import signal
from scipy.linalg import null_space

from bci_online.streaming.filters import Array, design_band_pass
from bci_online.streaming.plan import SignalPlan

_PRIOR_WINDOWS = 5  # the calibration counts as this many of today's windows
_MEMORY_WINDOWS = 100
_TOLERANCE = 1e-10


class Repair:
    """Replaces a window by its expectation, given the electrodes that are still in use.

    A window of one band is y = M x, with M the reference (channels, inputs). The rows of N span
    the combinations of y that hold no bad input, N M[:, bad] = 0; this also takes a bad electrode
    out of an average reference. With the covariance C of y, the least-squares estimate is W y,

        W = C N' (N C N')^+ N,    and what it misses has the covariance R = C - W C.

    A fixed signal of covariance R is added. It carries no information, but it keeps the window's
    expected covariance at C, so features stay where the classifier and the adaptation know them.
    C starts as the calibration's (bands, channels, channels) and follows today's clean windows.
    """

    def __init__(self, plan: SignalPlan, covariance: Array) -> None:
        self._plan, self._prior = plan, covariance
        self._reference = plan.reference_matrix()
        self._today, self._count = np.zeros_like(covariance), 0
        self._bad: tuple[int, ...] = ()

    def learn(self, covariance: Array) -> None:
        """Take in the covariance of a clean window in which every electrode was in use."""
        self._count = min(self._count + 1, _MEMORY_WINDOWS)
        self._today += (covariance - self._today) / self._count
        self._bad = ()

    def apply(self, values: Array, bad: tuple[int, ...]) -> Array:
        """Return (bands, channels, samples) without the rows `bad` of the plan's inputs."""
        if bad != self._bad:
            self._prepare(bad)
        estimate = self._matrix @ values
        filler = _filler(self._plan, self._residual.shape[-1], values.shape[-1])
        if self._count:
            return estimate + self._residual @ filler
        # Nothing is known of today's gain but what this window shows.
        power = np.einsum("bct,bct->bc", estimate, estimate) / values.shape[-1]
        gain = np.median(power / self._expected, axis=1)[:, None, None]
        return estimate + np.sqrt(gain) * self._residual @ filler

    def _prepare(self, bad: tuple[int, ...]) -> None:
        covariance = self._prior
        if self._count:
            gain = np.median(_diagonal(self._today) / _diagonal(self._prior), axis=1)[:, None, None]
            share = self._count / (self._count + _PRIOR_WINDOWS)
            covariance = share * self._today + (1 - share) * gain * self._prior
        free = null_space(self._reference[:, bad].T).T
        inner = np.linalg.pinv(free @ covariance @ free.T, _TOLERANCE, hermitian=True)
        self._matrix = covariance @ free.T @ inner @ free
        explained = self._matrix @ covariance
        self._expected = _diagonal(explained)
        powers, vectors = np.linalg.eigh(covariance - explained)
        # Rounding decides an eigenvector's sign, and a replay must add the same signal.
        vectors *= np.copysign(1, np.arange(1, vectors.shape[1] + 1) @ vectors)[:, None, :]
        self._residual = (vectors * np.sqrt(powers.clip(0))[:, None, :])[..., -len(bad) :]
        self._bad = bad


def _diagonal(matrices: Array) -> Array:
    return np.einsum("bcc->bc", matrices).clip(1e-30)


@lru_cache(maxsize=8)
def _filler(plan: SignalPlan, n_rows: int, length: int) -> Array:
    """Return (bands, rows, samples) of seeded noise within each band, with unit power."""
    noise = np.random.default_rng(0).standard_normal((n_rows, 2 * length))
    sections = (design_band_pass(band, plan.filter_order, plan.rate) for band in plan.bands)
    rows = np.array([signal.sosfilt(each, noise)[:, length:] for each in sections])
    return rows / np.sqrt((rows**2).mean(axis=-1, keepdims=True))
