"""Covariances as vectors in the tangent space at a centre, and a centre that follows a session.

A covariance C has the tangent matrix `T = log(M^-1/2 C M^-1/2)` at the centre M (Barachant et al.
2012). Taking each session's own mean as M removes what differs between people, amplifiers and
days (Zanini et al. 2018). The centre's matrix functions are pyRiemann's.

M spans a layout of sites, and a cap may lack some. With the sites s that are present,

    T = Q log(A C A) Q',   A = M[s, s]^-1/2,   Q = M^1/2[:, s] A.

The columns of Q are orthonormal, and Q = I when all are present. Whatever the present electrodes
cannot see is thus taken to be at the centre, and the features keep their length and meaning.
"""

from collections.abc import Sequence
from functools import cache
from types import ModuleType

import numpy as np

from bci_online.decoding.base import Array, Labels, Windows
from bci_online.decoding.csp import covariances

_SHRINKAGE = 0.01  # of the mean power; a narrow band has few independent samples
_EARLY_SHARE = 3 / 7  # with a window from 0.5 to 4 s, the first slice ends at 2 s
_MEAN_STEPS = 2


@cache
def _geometry() -> ModuleType:
    from pyriemann.geometry import base  # seconds to import

    return base


@cache
def entries(n_sites: int) -> tuple[Labels, Labels]:
    """Return the row and the column of each feature of one matrix: its upper triangle."""
    rows, columns = np.triu_indices(n_sites)
    return rows, columns


@cache
def _upper(n_sites: int) -> tuple[Labels, Array]:
    rows, columns = entries(n_sites)
    return rows * n_sites + columns, np.where(rows == columns, 1, np.sqrt(2))


def sliced_covariances(windows: Windows, n_slices: int) -> Array:
    """Return (trials, slices, bands, channels, channels), of whole windows or of two parts.

    A rhythm falls soon after the cue and may recover, so the parts deserve weights of their own.
    """
    if n_slices == 1:
        return covariances(windows)[:, None]
    edge = round(_EARLY_SHARE * windows.shape[-1])
    return np.stack([covariances(windows[..., :edge]), covariances(windows[..., edge:])], axis=1)


def vectors(tangents: Array) -> Array:
    """Return (trials, features) for (trials, slices, bands, sites, sites).

    Each vector is divided by the square root of its own size, which tames a wild trial.
    """
    places, weights = _upper(tangents.shape[-1])
    upper = tangents.reshape(*tangents.shape[:-2], -1).take(places, axis=-1) * weights
    flat = upper.reshape(len(tangents), -1)
    return flat / (np.vecdot(flat, flat)[:, None] / flat.shape[1] + 1e-12) ** 0.25


class TangentSpace:
    """The tangent space at `centre`, (slices, bands, sites, sites), seen from some of its sites."""

    def __init__(self, centre: Array, sites: Labels) -> None:
        self.centre, self.sites = np.asarray(centre, float), sites
        self._root = _geometry().sqrtm(self.centre)
        self._whiten = _geometry().invsqrtm(self.centre[..., sites[:, None], sites])
        is_whole = np.array_equal(sites, np.arange(centre.shape[-1]))
        self._spread = None if is_whole else self._root[..., sites] @ self._whiten

    def tangents(self, matrices: Array) -> Array:
        """Return T for covariances (trials, slices, bands, present sites, present sites)."""
        size = matrices.shape[-1]
        level = _SHRINKAGE / size * matrices.trace(axis1=-2, axis2=-1) + 1e-20
        whitened = self._whiten @ (matrices + level[..., None, None] * np.eye(size)) @ self._whiten
        values, axes = np.linalg.eigh(whitened)  # pyRiemann's `logm`, less its checks
        logs = axes * np.log(np.maximum(values, 1e-30))[..., None, :] @ axes.mT
        return logs if self._spread is None else self._spread @ logs @ self._spread.mT

    def beside(self, other: "TangentSpace") -> "TangentSpace":
        """Return a space that gives one trial's features in both, in one pass."""
        pair = object.__new__(TangentSpace)
        pair._whiten = np.array([self._whiten, other._whiten])
        pair._spread = None if self._spread is None else np.array([self._spread, other._spread])
        return pair

    def toward(self, matrices: Array, share: float = 1) -> "TangentSpace":
        """Move the centre a share of the way to the matrices' mean: `M^1/2 exp(share T) M^1/2`.

        Absent sites follow the mean change of gain, so that they fit if they come back.
        """
        step = self.tangents(matrices).mean(axis=0)
        if self._spread is not None:
            gain = step.trace(axis1=-2, axis2=-1)[..., None, None] / len(self.sites)
            step += gain * (np.eye(step.shape[-1]) - self._spread @ self._spread.mT)
        return TangentSpace(self._root @ _geometry().expm(share * step) @ self._root, self.sites)

    def at_mean_of(self, matrices: Array) -> "TangentSpace":
        """Return the space at the matrices' Riemannian mean, to two fixed-point steps."""
        space = self
        for _ in range(_MEAN_STEPS):
            space = space.toward(matrices)
        return space

    def features(self, matrices: Array) -> Array:
        """Return (trials, features); NaN throughout if a covariance is not finite."""
        if not np.isfinite(matrices).all():
            return self.features(np.zeros_like(matrices)) * np.nan
        return vectors(self.tangents(matrices))


class Recentring:
    """One session's running Riemannian mean, which needs no cue.

    Window t moves the centre 1 / t of the way to itself, and past the memory old ones fade.
    """

    def __init__(self, start: TangentSpace, memory: int) -> None:
        self._fixed = self._running = start
        self._sites = start.sites
        self._rows = np.arange(len(start.sites))
        self._memory, self._count = memory, 0

    def features(self, window: Array) -> Array:
        """Return (features,) of a window (bands, channels, samples), at the session's centre."""
        return self._running.features(self._covariances(window))[0]

    def both(self, window: Array) -> tuple[Array, Array]:
        """Return the features at the session's centre, and at the model's."""
        recentred, plain = self._running.beside(self._fixed).features(self._covariances(window))
        return recentred, plain

    def add(self, window: Array) -> None:
        """Take in a clean window."""
        self._count = min(self._count + 1, self._memory)
        self._running = self._running.toward(self._covariances(window), 1 / self._count)

    def drop(self, rows: Sequence[int]) -> None:
        """Ignore these channels from now on, and only these. The centre is kept."""
        kept = np.setdiff1d(np.arange(len(self._sites)), rows)
        if len(kept) and not np.array_equal(kept, self._rows):
            self._rows = kept
            self._fixed = TangentSpace(self._fixed.centre, self._sites[kept])
            self._running = TangentSpace(self._running.centre, self._sites[kept])

    def _covariances(self, window: Array) -> Array:
        if len(self._rows) < window.shape[1]:
            window = window[:, self._rows]
        return sliced_covariances(window[None], len(self._fixed.centre))
