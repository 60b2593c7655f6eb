"""Judge trials and channels by their raw signal, against limits learned at calibration."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.streaming.filters import Array
from drivers.errors import InputError
from drivers.source import Samples

log = logging.getLogger(__name__)

# The rows of a trial's levels: the log of each channel's range (movement, pops), the log of its
# mean step from sample to sample (muscle, noise), and its share of repeated samples (flat, at the
# rail, missing).
RANGE, STEP, FLAT = range(3)
_MEASURES = ("large swing", "noise", "flat signal")

_COMMON_MODE_CHANNELS = 8  # with fewer, the mean over channels is mostly their own signal
_BASELINE_TRIALS = range(3, 21)
_FLAT_SHARE = 0.9
_UNIT_FACTOR = 400  # beyond any change of gain, short of the step from microvolts to millivolts


def measure(raw: Samples) -> Array:
    """Return the levels, (3, channels), of an unfiltered window."""
    levels = np.empty((3, len(raw)))
    steps = raw[:, 1:] - raw[:, :-1]
    levels[FLAT] = (steps == 0).sum(axis=1) / steps.shape[1]
    if len(raw) >= _COMMON_MODE_CHANNELS:  # raw BioSemi data still hold the common mode
        raw = raw - raw[:, :1]
        raw -= raw.mean(axis=0)
        steps = raw[:, 1:] - raw[:, :-1]
    levels[RANGE] = raw.max(axis=1) - raw.min(axis=1)
    levels[STEP] = np.abs(steps, out=steps).mean(axis=1)
    levels[:FLAT] = np.log(levels[:FLAT] + 1e-30)
    return levels


class Limits(NamedTuple):
    """Each level's usual value, and how far above it a clean trial may go."""

    usual: Array  # (3, channels)
    margin: Array

    @classmethod
    def learn(cls, sessions: Sequence[Array]) -> "Limits":
        """Learn from each session's (trials, 3, channels).

        A margin follows the channel's own spread, so that blinks which calibration saw on the
        forehead neither flag trials nor blunt the limit over the motor cortex.
        """
        medians = [np.median(levels, axis=0) for levels in sessions]
        excess = np.concatenate([x - median for x, median in zip(sessions, medians, strict=True)])
        margin = np.clip(np.quantile(excess, 0.95, axis=0) + np.log(2), np.log(3), np.log(15))
        margin[FLAT] = 0.25
        return cls(np.median(medians, axis=0), margin)

    def flag_session(self, levels: Array) -> np.ndarray:
        """Return which of a calibration session's trials are artifacts."""
        usual = np.maximum(self.usual, np.median(levels, axis=0))
        return (levels > usual + self.margin).any(axis=(1, 2))


class ArtifactJudge:
    """Applies the limits trial by trial.

    A usual value rises to the median of the session's first trials, so that a day with a higher
    gain or one dead electrode is not all artifacts.
    """

    def __init__(self, limits: Limits, channels: Sequence[str]) -> None:
        self._limits = limits
        self._channels = channels
        self._ceiling = limits.usual + limits.margin
        self._first: list[Array] = []

    def judge(self, levels: Array) -> str:
        """Return what is wrong with a trial, or an empty string."""
        excess = levels - self._ceiling
        if excess.max() <= 0:
            return ""
        kind, channel = divmod(int(excess.argmax()), excess.shape[1])
        return f"{_MEASURES[kind]} on {self._channels[channel]}"

    def learn(self, levels: Array) -> None:
        if len(self._first) >= _BASELINE_TRIALS[-1]:
            return
        self._first.append(levels)
        if len(self._first) in _BASELINE_TRIALS:
            today = np.median(self._first, axis=0)
            self._ceiling = np.maximum(self._limits.usual, today) + self._limits.margin
            if len(self._first) == _BASELINE_TRIALS[0]:
                self._compare_with_calibration(today)

    def _compare_with_calibration(self, today: Array) -> None:
        alive = today[FLAT] < _FLAT_SHARE
        rise = (today - self._limits.usual)[STEP]
        if not alive.any():
            raise InputError("Every channel is flat. Check the cap, CMS and DRL, and the source.")
        factor = float(np.exp(np.median(rise[alive])))
        if not 1 / _UNIT_FACTOR < factor < _UNIT_FACTOR:
            raise InputError(
                f"The signal is {factor:.0e} times as large as at calibration, so its unit is "
                "probably wrong (volts for microvolts?). Declare the unit in the file or stream, "
                "or, for LSL, set [source] unit."
            )
        noisy = alive & (rise - np.log(factor) > self._limits.margin[STEP])
        for state, found in (("flat", ~alive), ("much noisier than at calibration", noisy)):
            if found.any():
                names = ", ".join(np.compress(found, self._channels))
                log.warning("%s: %s. The model uses it; check the electrode.", names, state)


def find_bad_channels(sessions: Sequence[Array], channels: Sequence[str]) -> dict[str, str]:
    """Name the channels that are "flat" (or NaN), a "copy of" another, or "noisy"."""
    bad: dict[str, str] = {}
    for levels in sessions:
        usual = np.median(levels, axis=0)
        alive = usual[FLAT] < _FLAT_SHARE
        noisy_above = np.median(usual[STEP][alive]) + np.log(5) if alive.any() else np.inf
        originals: dict[bytes, str] = {}
        for row, name in enumerate(channels):
            original = originals.setdefault(levels[..., row].tobytes(), name)
            if not alive[row]:
                bad[name] = "flat"
            elif original != name:
                bad[name] = f"copy of {original}"
            elif usual[STEP, row] > noisy_above:
                bad.setdefault(name, "noisy")
    return bad
