"""Subtract what the eyes add to each electrode, by regression on the EOG channels."""

import numpy as np

from bci_online.streaming.filters import Array
from drivers.source import Samples

_BINS = 16  # a second is averaged down to these, which keeps the eyes' band and little else
_RETENTION = 1 - 1 / 300  # each second; the fit remembers about five minutes
_RIDGE_UV2 = 50.0**2  # about one small blink, so that the weights start from zero
_LARGEST_UV = 3000.0  # no eye swings further within a second
_ROUGHER = 5.0  # an EOG channel this much rougher than usual has a bad contact


class EogRegression:
    """EOG regression (Schlögl et al. 2007), refitted causally at the end of every second.

    With y (electrodes, samples) and the EOG u (channels, samples), it gives y - B u, where
    B = (sum of dy du') (sum of du du' + ridge)^-1 over the steps between the bins of past seconds.
    A second in which a channel is flat or far out of range teaches nothing about that channel,
    and a failing EOG channel is left out until it recovers.
    """

    def __init__(self, n_electrodes: int, n_eog: int, second_samples: int) -> None:
        self._n = n_electrodes
        self._second = np.zeros((n_electrodes + n_eog, second_samples), np.float32)
        self._cross = np.zeros((n_electrodes, n_eog))
        self._own = np.zeros((n_electrodes, n_eog, n_eog))  # over the seconds that each was sound
        self._weights = np.zeros((n_electrodes, n_eog))
        self._roughness = np.full(n_eog, np.inf)
        self._level = np.zeros((n_electrodes, 1))
        self._whole = True

    def interrupt(self) -> None:
        """Learn nothing from the second under way, which has a gap."""
        self._whole = False

    def push(self, rows: Samples, start: int) -> Samples:
        """Take the electrodes and then the EOG, within one second; return the electrodes."""
        at = start % self._second.shape[1]
        self._second[:, at : at + rows.shape[1]] = rows
        eog = rows[self._n :]
        corrected = rows[: self._n] - (self._level + self._weights @ eog)
        if at + rows.shape[1] == self._second.shape[1]:
            if self._whole and self._second.shape[1] >= _BINS:
                weights = self._refit()
                # New weights must not make a step out of the EOG's offset.
                self._level += (self._weights - weights) @ eog[:, -1:]
                self._weights = weights
            self._whole = True
        return corrected.astype(np.float32)

    def _refit(self) -> Array:
        second, n = self._second, self._n
        swing = np.ptp(second, axis=1)
        sound = (swing > 0) & (swing < _LARGEST_UV)
        roughness = np.abs(np.diff(second[n:], 2)).mean(axis=1)
        sound[n:] &= roughness <= _ROUGHER * self._roughness
        # The usual roughness falls at once and rises slowly.
        usual = np.minimum(self._roughness * 1.01, roughness)
        self._roughness = np.where(
            (roughness > 0) & (swing[n:] < _LARGEST_UV), usual, self._roughness
        )

        width = second.shape[1] // _BINS
        bins = second[:, : width * _BINS].reshape(len(second), _BINS, width)
        steps = np.diff(bins.mean(axis=2, dtype=float)) * sound[:, None]
        self._cross = _RETENTION * self._cross + steps[:n] @ steps[n:].T
        self._own = _RETENTION * self._own + sound[:n, None, None] * (steps[n:] @ steps[n:].T)
        own = self._own * np.outer(sound[n:], sound[n:]) + _RIDGE_UV2 * np.eye(len(roughness))
        cross = self._cross * np.outer(sound[:n], sound[n:])
        return np.linalg.solve(own, cross[..., None])[..., 0]
