"""Judge trials and channels by their raw signal, against limits learned at calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.streaming.filters import Array
from drivers.source import Samples

# The rows of a trial's levels: the log of each channel's range (movement, pops), the log of its
# mean step from sample to sample (muscle, noise), and its share of repeated samples (flat, at the
# rail, missing).
RANGE, STEP, FLAT = range(3)

COMMON_MODE_CHANNELS = 8  # with fewer, the mean over channels is mostly their own signal
FLAT_SHARE = 0.9
LEAST_MARGIN = np.log(3)
COLLAPSED_UV = 2.2  # from peak to peak: an amplifier's own noise, and no EEG
_FAILING_SHARE = 0.2  # of the calibration's trials; a smaller loss costs less than the electrode
_NOISY = np.log(5)


def measure(raw: Samples, common: np.ndarray | None = None) -> Array:
    """Return the levels, (3, channels), of an unfiltered window (channels, samples).

    `common` marks the channels whose mean is taken as the common mode; by default all.
    """
    return Tally.of(raw, common).levels()


class Tally(NamedTuple):
    """The sums behind a window's levels, in a form to which later samples can be added."""

    length: int
    highest: Samples  # (channels,), as are the next three
    lowest: Samples
    travel: Samples  # the sum of the steps' sizes
    moves: np.ndarray  # the steps that were not zero

    @classmethod
    def of(
        cls, raw: Samples, common: np.ndarray | None = None, origin: Samples | None = None
    ) -> "Tally":
        """Tally (channels, samples) less `origin`, by default the first sample."""
        moves = (raw[:, 1:] != raw[:, :-1]).sum(axis=1)
        if len(raw) >= COMMON_MODE_CHANNELS:  # raw BioSemi data still hold the common mode
            raw = raw - (raw[:, :1] if origin is None else origin)
            peers = raw if common is None else raw[common]
            raw -= peers.sum(axis=0) / len(peers)
        steps = raw[:, 1:] - raw[:, :-1]
        travel = np.abs(steps, out=steps).sum(axis=1)
        return cls(raw.shape[1], raw.max(axis=1), raw.min(axis=1), travel, moves)

    def completed(self, raw: Samples) -> "Tally":
        """Return the tally of `raw`, of whose first samples this is the tally."""
        if self.length == raw.shape[1]:
            return self
        # NumPy is far quicker along the channels than along a few samples.
        rest = Tally.of(np.asfortranarray(raw[:, self.length - 1 :]), origin=raw[:, :1])
        return Tally(
            raw.shape[1],
            np.maximum(self.highest, rest.highest),
            np.minimum(self.lowest, rest.lowest),
            self.travel + rest.travel,
            self.moves + rest.moves,
        )

    def levels(self) -> Array:
        steps = self.length - 1
        levels = np.array([self.highest - self.lowest, self.travel / steps, 1 - self.moves / steps])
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
        margin = np.clip(np.quantile(excess, 0.95, axis=0) + np.log(2), LEAST_MARGIN, np.log(15))
        margin[FLAT] = 0.25
        return cls(np.median(medians, axis=0), margin)

    def collapsed(self, raw: Samples) -> np.ndarray:
        """Return which channels of an unfiltered stretch are too faint to hold any EEG."""
        return np.ptp(raw, axis=1) < np.minimum(COLLAPSED_UV, np.exp(self.usual[RANGE]) / 4)

    def flag_session(self, levels: Array) -> np.ndarray:
        """Return which of a calibration session's trials are artifacts."""
        usual = np.maximum(self.usual, np.median(levels, axis=0))
        return (levels > usual + self.margin).any(axis=(1, 2))


def find_bad_channels(sessions: Sequence[Array], channels: Sequence[str]) -> dict[str, str]:
    """Name the channels that are "flat" (or NaN), a "copy of" another, or "noisy".

    One that works at times, but is flat or noisy in over a fifth of all trials, is "failing".
    """
    bad: dict[str, str] = {}
    for levels in sessions:
        usual = np.median(levels, axis=0)
        alive = usual[FLAT] < FLAT_SHARE
        noisy_above = np.median(usual[STEP][alive]) + _NOISY if alive.any() else np.inf
        originals: dict[bytes, str] = {}
        for row, name in enumerate(channels):
            original = originals.setdefault(levels[..., row].tobytes(), name)
            if not alive[row]:
                bad[name] = "flat"
            elif original != name:
                bad[name] = f"copy of {original}"
            elif usual[STEP, row] > noisy_above:
                bad.setdefault(name, "noisy")
    failing = np.concatenate([_spoiled(levels) for levels in sessions]).mean(axis=0)
    for name in np.compress(failing > _FAILING_SHARE, channels).tolist():
        if bad.get(name, "noisy") == "noisy":
            bad[name] = "failing"
    return bad


def _spoiled(levels: Array) -> np.ndarray:
    """Return (trials, channels): where a channel is flat, or rougher than its best and the rest."""
    flat = levels[:, FLAT] >= FLAT_SHARE
    best = np.quantile(np.where(flat, 100, levels[:, STEP]), 0.1, axis=0)
    rise = levels[:, STEP] - best
    alone = flat.mean(axis=1, keepdims=True) <= 0.5
    return alone & (flat | (rise - np.median(rise, axis=1, keepdims=True).clip(0) > _NOISY))
