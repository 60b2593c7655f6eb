"""The size and the side of a visit's event-related desynchronisation, for each movement."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import signal, stats

from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.sampling import spread
from bci_online.streaming.cues import Cue
from bci_online.streaming.montage import positions
from drivers.errors import InputError
from drivers.source import StreamInfo

Side = Literal["left", "right"]

BAND_HZ = (8, 30)
BASELINE_S = 1.0
# The same for every model, so that a change of model does not change the ERD.
TASK_S = (0.5, 2.5)

_SEGMENT_S = 0.5
_FARTHEST = 0.25  # from C3 or C4, in head radii: their neighbours in the 10-10 system
_AVERAGE_FROM = 8  # channels
_TRIALS_PER_CLASS = (5, 200)  # at least, at most
_BUDGET_VALUES = 100_000_000


class Fall(NamedTuple):
    """The share by which power fell, with its 95 % interval. A rise is negative."""

    size: float
    low: float
    high: float

    @classmethod
    def of(cls, log_ratios: np.ndarray) -> "Fall":
        """`1 - exp(m)`, for the mean m of the trials' log ratios and its Student interval."""
        half = stats.t.ppf(0.975, len(log_ratios) - 1) * stats.sem(log_ratios)
        return cls(*(1 - np.exp(log_ratios.mean() + np.array([0, half, -half]))).tolist())


class Erd(NamedTuple):
    """One movement's ERD. With no hand to be opposite to, `opposite` is both sides' mean."""

    trials: int
    opposite: Fall
    same: Fall | None
    electrodes: tuple[str, ...]  # the opposite one first

    @property
    def laterality(self) -> float | None:
        """`(opposite - same) / (|opposite| + |same|)`; None where neither side clearly fell."""
        if self.same is None or max(self.opposite.low, self.same.low) <= 0:
            return None
        opposite, same = self.opposite.size, self.same.size
        return (opposite - same) / (abs(opposite) + abs(same))


def measure_erd(
    recording: Recording,
    cues: Sequence[Cue],
    hands: dict[int, Side | None],
    end_s: float,
    bad: Collection[str] = (),
) -> dict[int, Erd]:
    """Return the ERD (Pfurtscheller and Lopes da Silva 1999) of each label in `hands`.

    A trial gives `log(P_task / P_before)` at C3 and at C4. Each log power is a mean over
    half-second segments, so that the two stretches' unequal lengths bias nothing.
    """
    info = recording.file.info
    good = [row for row, kind in enumerate(info.kinds) if kind == "eeg"]
    good = [row for row in good if info.channels[row] not in bad]
    rows = _hand_areas(info, good)
    before, first, last = (
        round(s * info.rate_hz) for s in (BASELINE_S, TASK_S[0], min(TASK_S[1], end_s))
    )
    if last - first < round(_SEGMENT_S * info.rate_hz) or info.rate_hz <= 2 * BAND_HZ[1]:
        raise InputError("its trials are too short, or its rate too low.")

    def log_ratio(cue: int) -> np.ndarray:
        data = np.nan_to_num(recording.file.read(cue - before, cue + last)[0], posinf=0, neginf=0)
        reference = data[good].mean(axis=0, dtype=float) if len(good) >= _AVERAGE_FROM else 0.0
        pair = data[rows].astype(float) - reference
        task, rest = pair[:, before + first :], pair[:, :before]
        return _log_power(task, info.rate_hz) - _log_power(rest, info.rate_hz)

    cost = (before + last) * len(info.channels) * max(1, len(hands))
    most, found = int(np.clip(_BUDGET_VALUES // cost, *_TRIALS_PER_CLASS)), {}
    for label, hand in hands.items():
        onsets = [cue.sample for cue in cues if cue.label == label]
        onsets = [onset for onset in onsets if recording.is_whole(onset - before, onset + last)]
        if len(onsets) < _TRIALS_PER_CLASS[0]:
            continue
        ratios = np.array([log_ratio(onsets[n]) for n in spread(len(onsets), most)])
        order = [1, 0] if hand == "left" else [0, 1]
        names = tuple(info.channels[rows[side]] for side in order)
        if hand:
            opposite, same = map(Fall.of, ratios.T[order])
            found[label] = Erd(len(ratios), opposite, same, names)
        else:
            found[label] = Erd(len(ratios), Fall.of(ratios.mean(axis=1)), None, names)
    return found


def _hand_areas(info: StreamInfo, good: list[int]) -> list[int]:
    """Return the good electrodes nearest to C3 and to C4."""
    distances = np.linalg.norm(
        positions(["C3", "C4"])[:, None] - positions(info.channels)[good], axis=2
    )
    distances = np.nan_to_num(distances, nan=np.inf)
    if not good or distances.min(axis=1).max() > _FARTHEST:
        raise InputError("it needs a good electrode at or beside each of C3 and C4.")
    return [good[nearest] for nearest in distances.argmin(axis=1)]


def _log_power(data: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return (channels,) for (channels, samples)."""
    segment = round(_SEGMENT_S * rate_hz)
    hz, _, power = signal.spectrogram(data, rate_hz, "hann", segment, segment // 2)
    in_band = power[:, (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])].sum(axis=1)
    return np.asarray(np.log(in_band + 1e-24).mean(axis=1))
