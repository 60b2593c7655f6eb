"""Event-related desynchronisation (Pfurtscheller and Lopes da Silva 1999), by class."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from scipy.ndimage import gaussian_filter

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part
from bci_online.analysis.report.recording import Recording
from bci_online.analysis.report.sampling import spread
from bci_online.analysis.report.scalp import Head
from bci_online.config.schema import Config
from bci_online.streaming.cues import Cue
from bci_online.streaming.montage import positions
from drivers.errors import InputError

_BASELINE_S = 1.0
_SEGMENT_S = 0.5
_STEPS = 40
_LONGEST_S = 10.0
_BAND_HZ = (8, 30)
_BUDGET_VALUES = 60_000_000
_TRIALS_PER_CLASS = (4, 60)  # at least, at most
_MOST_CLASSES = 8
_AVERAGE_FROM = 8  # channels
_SMOOTHING = (1.0, 1.5)  # in steps of frequency and of time
_FULL_COLOUR = np.log(2)  # half or twice the power


@dataclass(frozen=True)
class Rhythms:
    """The log of each class's power over the power before the cue."""

    channels: list[str]
    frequencies_hz: np.ndarray
    times_s: np.ndarray
    change: dict[int, np.ndarray]  # by class: (channels, frequencies, times)
    trials: int


def measure_rhythms(
    recording: Recording, cues: Sequence[Cue], end_s: float, bad: Collection[str] = ()
) -> Rhythms:
    """Return `mean(log P(f, t)) - mean(log P(f, t < 0))`, over trials spread over the recording.

    P is the power of a Hann-windowed half second. Averaging logs keeps an outlier from ruling.
    """
    file, info = recording.file, recording.file.info
    rows = [row for row, kind in enumerate(info.kinds) if kind == "eeg"]
    rows = [row for row in rows if info.channels[row] not in bad] or rows
    factor = max(1, int(info.rate_hz // 250))
    rate_hz = info.rate_hz / factor
    frequencies_hz = np.arange(4.0, min(41, rate_hz / 2))
    if not rows or frequencies_hz.max(initial=0) < _BAND_HZ[0]:
        raise InputError("the recording has no EEG channel that is fast enough for rhythms.")
    before, segment = round(_BASELINE_S * rate_hz), round(_SEGMENT_S * rate_hz)
    length = before + round(min(end_s, _LONGEST_S) * rate_hz) + segment // 2
    starts = spread(length - segment + 1, _STEPS)
    waves = np.exp(2j * np.pi * np.outer(np.arange(segment) / rate_hz, frequencies_hz))
    waves *= np.hanning(segment)[:, None]
    # A wave with no mean cannot see an electrode's offset.
    basis = (waves - waves.mean(axis=0)).view(float).astype(np.float32)

    usable: dict[int, list[int]] = {}
    for cue in cues:
        first = cue.sample - before * factor
        if recording.is_whole(first, first + length * factor):
            usable.setdefault(cue.label, []).append(first)
    if not usable:
        raise InputError("no trial has an unbroken second of signal before its cue.")
    labels = sorted(usable)[:_MOST_CLASSES]
    cost = length * factor * len(info.channels) * len(labels)
    each = int(np.clip(_BUDGET_VALUES // cost, *_TRIALS_PER_CLASS))

    def log_power(first: int) -> np.ndarray:
        pieces = recording.pieces(first, first + length * factor)
        data = np.nan_to_num(np.hstack([file.read(*span)[0][rows] for span in pieces]), posinf=0)
        data -= data[:, :1].copy()
        data = data.reshape(len(rows), length, factor).mean(axis=2)
        if len(rows) >= _AVERAGE_FROM:
            data -= data.mean(axis=0)
        spectra = (data[:, starts[:, None] + np.arange(segment)] @ basis).view(np.complex64)
        return 2 * np.log(np.abs(spectra) + 1e-12).swapaxes(1, 2)

    chosen = {label: np.take(usable[label], spread(len(usable[label]), each)) for label in labels}
    means = {k: sum(map(log_power, firsts.tolist())) / len(firsts) for k, firsts in chosen.items()}
    # One baseline for all classes: before the cue they cannot differ, and it is less noisy.
    counts = [len(firsts) for firsts in chosen.values()]
    pooled = np.average(np.array(list(means.values())), axis=0, weights=counts)
    baseline = pooled[..., starts + segment <= before].mean(axis=-1, keepdims=True)
    return Rhythms(
        [info.channels[row] for row in rows],
        frequencies_hz,
        (starts + segment / 2 - before) / rate_hz,
        {label: mean - baseline for label, mean in means.items()},
        sum(counts),
    )


def rhythm_parts(
    recording: Recording, cues: Sequence[Cue], config: Config, bad: Collection[str]
) -> Iterator[Part]:
    if not cues:
        yield "Not shown: there is no usable trial."
        return
    start_s, end_s = config.trial.window
    found = measure_rhythms(recording, cues, end_s, bad)
    classes, stream = tuple(config.events.classes), recording.file.info.channels
    in_band = (found.frequencies_hz >= _BAND_HZ[0]) & (found.frequencies_hz <= _BAND_HZ[1])
    in_window = found.times_s >= min(start_s, found.times_s[-1])
    head, rows = Head(stream, found.channels), _motor_rows(stream, found.channels)
    sample = "all" if found.trials == len(cues) else f"a sample of {found.trials} of the"
    reference = "the average" if len(found.channels) >= _AVERAGE_FROM else "the recording's own"
    yield (
        f"{recording.path.name}: power against the second before the cue, from {sample} "
        f"{len(cues)} trials. The reference is {reference}, and poor electrodes are left out."
    )
    for label, change in found.change.items():
        name, change = svg.shortened(classes[label], 14), change / _FULL_COLOUR
        drawings = [head.map(name, change[:, in_band][..., in_window].mean(axis=(1, 2)))]
        drawings += [_map(f"{name}, {found.channels[row]}", found, change[row]) for row in rows]
        if label != max(found.change):
            yield Figures(drawings)
    yield Figures(
        drawings,
        "Blue is desynchronisation (ERD), which movement imagery causes over the opposite motor "
        f"cortex. Heads show {_BAND_HZ[0]} to {_BAND_HZ[1]} Hz in the decoding window. Where "
        "trials follow each other with no rest, the second before the cue is no true baseline.",
        svg.colour_bar("half the power", "twice the power"),
    )


def _motor_rows(stream: Sequence[str], channels: Sequence[str]) -> list[int]:
    """Return the channels nearest to C3, Cz and C4, or the first three if none has a site."""
    sites = positions(stream)[[stream.index(name) for name in channels]]
    if np.isnan(sites).all():
        return list(range(min(3, len(channels))))
    distances = np.linalg.norm(positions(["C3", "Cz", "C4"])[:, None] - sites, axis=2)
    return list(dict.fromkeys(np.nanargmin(distances, axis=1).tolist()))


def _map(title: str, found: Rhythms, values: np.ndarray) -> Markup:
    times_s, band_hz = found.times_s[[0, -1]], found.frequencies_hz[[0, -1]]
    chart = svg.Chart(
        svg.shortened(title, 26),
        (260, 180),
        tuple(times_s),
        tuple(band_hz),
        labels=("Seconds after the cue", "Hz"),
        x_ticks=svg.round_ticks(*times_s, whole=True),
    )
    chart.picture(gaussian_filter(values, _SMOOTHING))
    chart.line((0, 0), band_hz, svg.INK, width=1, dashed=True)
    return chart.finish()
