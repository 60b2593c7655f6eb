"""Random access to a recording, and the formats that MNE reads."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.channels import is_trigger, kind_of
from drivers.errors import InputError
from drivers.files import bdf_format as bdf
from drivers.source import ChannelKind, Marker, Samples, StatusWords, StreamInfo

log = logging.getLogger(__name__)

_KIND_OF_TRANSDUCER = {text: kind for kind, text in bdf.TRANSDUCERS.items()}


@dataclass(frozen=True)
class RecordingFile:
    """An open recording."""

    info: StreamInfo
    markers: list[Marker]  # in order
    gaps: dict[int, int]  # samples lost, by the first sample after the gap
    read: Callable[[int, int], tuple[Samples, StatusWords | None]]  # from start to stop

    def __post_init__(self) -> None:
        if not self.n_samples:
            raise InputError(f"{self.info.name} holds no samples. Choose another recording.")

    @property
    def n_samples(self) -> int:
        return self.info.n_samples or 0

    def fingerprint(self) -> str:
        """Return a hash of the length and the middle samples: the same for any copy of the file."""
        start = self.n_samples // 2
        data, _ = self.read(start, min(start + 1024, self.n_samples))
        return hashlib.sha256(str(self.n_samples).encode() + data.tobytes()).hexdigest()[:16]


def to_words(values: np.ndarray) -> StatusWords:
    """Turn a trigger channel that came as numbers, perhaps negative ones, into Status words."""
    return (np.rint(np.nan_to_num(values)).astype(np.int64) & 0xFFFFFF).astype(np.int32)


def read_with_mne(path: Path, _: object = None) -> RecordingFile:
    """Open BDF, EDF, GDF, FIF, BrainVision or EEGLAB; samples are read when asked for."""
    import mne

    layout = _checked_layout(path) if path.suffix.lower() in (".bdf", ".edf") else None
    # MNE resamples slower channels, which is free of edge effects only when done all at once.
    options = {"preload": layout is not None and layout.has_mixed_rates, "verbose": "error"}
    try:
        raw = mne.io.read_raw(path, **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, encoding="latin1", **options)

    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    triggers = [name for name in raw.ch_names if types[name] == "stim" or is_trigger(name)]
    trigger = next((n for n in ("Status", "STI101", "STI 014", *triggers) if n in triggers), None)
    rows = [row for row, name in enumerate(raw.ch_names) if name not in triggers]
    names = tuple(raw.ch_names[row] for row in rows)
    in_volts = [ch["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for ch in raw.info["chs"]]
    scale = np.where(in_volts, 1e6, 1.0)[:, None]
    unscaled = layout and layout.sample_bytes == 3 and not layout.has_mixed_rates

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        values = raw.get_data(picks=np.arange(len(types)), start=start, stop=stop, verbose="error")
        status = None
        if layout and unscaled and trigger in layout.labels:
            status = layout.read_words(trigger, start, stop)
        elif trigger:
            codes = values[raw.ch_names.index(trigger)]
            # A trigger channel that claims to be in microvolts comes out of MNE in volts.
            in_counts = types[trigger] == "stim" or np.array_equal(codes, codes.round())
            status = to_words(codes if in_counts else codes * 1e6)
        values *= scale
        return values[rows].astype(np.float32), status

    markers, gaps, n_samples = _read_annotations(raw)
    transducers = dict(zip(layout.labels, layout.transducers, strict=True)) if layout else {}
    kinds = tuple(_kind(name, types[name], transducers.get(name, "")) for name in names)
    info = StreamInfo(path.name, raw.info["sfreq"], names, kinds, trigger is not None, n_samples)
    return RecordingFile(info, markers, gaps, read)


def _checked_layout(path: Path) -> bdf.Layout:
    layout = bdf.Layout.read(path)
    records, spare_bytes = layout.whole_records()
    if records < 1:
        raise InputError(f"{path.name} holds no whole data record. Choose another recording.")
    if records != layout.declared_records or spare_bytes:
        log.warning(
            "%s was not closed properly or was cut: its header declares %d records. Reading all "
            "%d whole records; %d bytes of a cut record are left out.",
            *(path.name, layout.declared_records, records, spare_bytes),
        )
    return layout


def _kind(label: str, mne_type: str, transducer: str) -> ChannelKind:
    if transducer in _KIND_OF_TRANSDUCER:
        return _KIND_OF_TRANSDUCER[transducer]
    if mne_type == "eeg":
        return kind_of(label)
    return "exg" if mne_type in ("eog", "emg", "ecg") else "other"


def _read_annotations(raw: Any) -> tuple[list[Marker], dict[int, int], int]:
    """Return the markers, the gaps that our recorder marked, and the length less its padding."""
    markers: list[Marker] = []
    gaps: dict[int, int] = {}
    n_samples = int(raw.n_times)
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int) - raw.first_samp
    for sample, text in zip(samples.tolist(), map(str, raw.annotations.description), strict=True):
        if text == bdf.PADDING_TEXT:
            n_samples = min(n_samples, sample)
        elif gap := bdf.GAP_PATTERN.fullmatch(text):
            gaps[sample] = gaps.get(sample, 0) + int(gap[1])
        else:
            markers.append(Marker(sample, text))
    return sorted(markers, key=lambda marker: marker.sample), gaps, n_samples
