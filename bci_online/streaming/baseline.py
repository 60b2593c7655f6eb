"""What counts as a normal signal today, and which windows stand out from it."""

import logging
from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_online.streaming.artifacts import (
    COMMON_MODE_CHANNELS,
    FLAT,
    FLAT_SHARE,
    LEAST_MARGIN,
    STEP,
    Limits,
)
from bci_online.streaming.filters import Array
from drivers.errors import InputError

log = logging.getLogger(__name__)

_MEASURES = ("large swing", "noise", "flat signal")
_FIRST_WINDOWS = range(3, 21)
RECENT_WINDOWS = 5
_UNIT_FACTOR = 400  # beyond any change of gain, short of the step from microvolts to millivolts
_USABLE = np.log(2)  # the rise of the amplitude in the decoder's bands that is always borne
_SAME_SPECTRUM = np.log(1.5)
_SAME_CORRELATIONS = (0.6, 1.6)
_QUIETER = np.log(2)
_COLLAPSE = np.log(12)


class Baseline:
    """The levels' ceilings: the calibration's, raised to today's where today's signal is usable.

    Today's levels are the median of the first usable windows. After `renew`, or once the signal
    has become much quieter, they are the median of the latest usable ones. Noise in the decoder's
    bands is not usable, so it never becomes normal. `covariance` is the calibration's, (bands,
    channels, channels), or None where the decoder's input says nothing about amplitude.
    If the limits are `foreign`, from other people and another amplifier, the quietest stretch of
    today takes the calibration's place, and only the margins are kept.
    """

    def __init__(
        self, limits: Limits, names: Sequence[str], covariance: Array | None, *, foreign: bool
    ) -> None:
        self._limits, self._names, self._covariance = limits, names, covariance
        self._ceiling = limits.usual + limits.margin
        self._foreign, self._calibrated = foreign, limits.usual
        self._covariances: deque[Array] = deque(maxlen=RECENT_WINDOWS if foreign else 0)
        self._floor = np.full(len(names), -np.inf)  # of the mean step
        self._today: Array | None = None
        self._first: list[Array] = []
        self._recent: deque[Array] = deque(maxlen=RECENT_WINDOWS)  # of the usable ones
        self._following = False
        self._usable_run = 0
        self._units: list[float] = []

    def judge(self, levels: Array, used: np.ndarray, allowance: Array) -> str:
        """Return what is wrong with a window on the electrodes `used`, or an empty string."""
        excess = (levels - self._ceiling - allowance) * used
        if excess.max() > 0:
            kind, row = divmod(int(excess.argmax()), excess.shape[1])
            alike = excess[kind] > max(0, excess[kind, row] - np.log(3))
            most = alike.sum() > max(2, used.sum() / 2)
            return f"{_MEASURES[kind]} on {'most electrodes' if most else self._names[row]}"
        return "collapsed signal" if (self._floor - levels[STEP])[used].min() > 0 else ""

    def check_unit(self, levels: Array, present: np.ndarray) -> None:
        """Refuse a signal whose first windows are of another order than the calibration's."""
        alive = present & (levels[FLAT] < FLAT_SHARE)
        if len(self._units) >= _FIRST_WINDOWS[0] or not alive.any():
            return
        self._units.append(np.median((levels - self._calibrated)[STEP, alive]))
        factor = float(np.exp(np.median(self._units)))
        if len(self._units) == _FIRST_WINDOWS[0] and not 1 / _UNIT_FACTOR < factor < _UNIT_FACTOR:
            raise InputError(
                f"The signal is {factor:.0e} times as large as at calibration, so its unit is "
                "probably wrong (volts for microvolts?). Declare the unit in the file or stream, "
                "or set [source] unit."
            )

    def learn(self, levels: Array, used: np.ndarray, covariance: Array) -> None:
        """Take in a window's levels, and the covariance of what the decoder saw of it."""
        if not self._is_usable(levels, used, covariance):
            self._usable_run = 0
            return
        self._usable_run += 1
        levels = np.where(used, levels, self._limits.usual if self._today is None else self._today)
        self._recent.append(levels)
        if self._foreign:
            self._adopt(covariance)
        if not self._following and len(self._first) < _FIRST_WINDOWS[-1]:
            self._first.append(levels)
            if len(self._first) in _FIRST_WINDOWS:
                self._settle(self._first)
        elif self._today is not None and not self._following:
            raised = (
                self._today[STEP] - np.maximum(self._limits.usual, np.median(self._recent, 0))[STEP]
            )
            self._following = bool(np.median(raised) > _QUIETER)
        if self._following:
            self._settle(self._recent)

    def renew(self) -> bool:
        """Take the latest windows as normal, if all of them were usable. Return whether so."""
        if self._usable_run < RECENT_WINDOWS:
            return False
        self._following = True
        self._settle(self._recent)
        return True

    def _adopt(self, covariance: Array) -> None:
        """Let the latest windows stand for the calibration, if first or far quieter."""
        self._covariances.append(covariance)
        if len(self._recent) < _FIRST_WINDOWS[0]:
            return
        latest = np.median(self._recent, axis=0)
        if self._today is None or np.median((self._limits.usual - latest)[STEP]) > _QUIETER:
            self._limits = self._limits._replace(usual=latest)
            self._following |= self._today is not None
            if self._covariance is not None:
                self._covariance = np.median(self._covariances, axis=0)

    def _settle(self, windows: Sequence[Array]) -> None:
        self._today = np.median(windows, axis=0)
        self._ceiling = np.maximum(self._limits.usual, self._today) + self._limits.margin
        if not self._foreign:  # or else a noisy start would make EEG look like a collapse
            self._floor = np.minimum(self._calibrated, self._today)[STEP] - _COLLAPSE
        self._ceiling[FLAT] = self._ceiling[FLAT].clip(max=FLAT_SHARE)

    def _is_usable(self, levels: Array, used: np.ndarray, covariance: Array) -> bool:
        """Whether the decoder sees about the calibration's amplitude, or only another gain."""
        rougher = np.median((levels - self._limits.usual)[STEP, used])
        if self._covariance is None:
            return bool(rougher < np.median(self._limits.margin[STEP]) + _USABLE)
        rows = np.flatnonzero(used[: covariance.shape[1]])
        centring = np.eye(len(rows))
        if len(rows) >= COMMON_MODE_CHANNELS:  # it would hide the noise, and decoders cancel it
            centring -= 1 / len(rows)
        now, then = (
            centring @ each.sum(axis=0)[rows][:, rows] @ centring
            for each in (covariance, self._covariance)
        )
        now_uv, then_uv = (np.sqrt(each.diagonal().clip(0)) + 1e-30 for each in (now, then))
        louder = np.median(np.log(now_uv / then_uv)) if len(rows) else 0.0
        if self._foreign and self._today is None and rougher > max(LEAST_MARGIN, louder + _USABLE):
            return False  # far rougher than the population's EEG, and whiter
        if louder < _USABLE:
            return True
        # Gain leaves the spectrum and the correlations between electrodes alone. Noise does not.
        pairs = np.triu_indices(len(rows), 1)
        now, then = ((c / np.outer(uv, uv))[pairs] for c, uv in ((now, now_uv), (then, then_uv)))
        kept = now @ then / (then @ then) if then.any() else 1.0
        alike = _SAME_CORRELATIONS[0] < kept < _SAME_CORRELATIONS[1]
        return bool(alike and rougher - louder < _SAME_SPECTRUM)
