"""A recording in a format that BIDS takes, copied piece by piece with its samples unchanged."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np

from bci_online.analysis.report.recording import Recording
from bci_online.streaming.event_settings import event_key
from drivers.channels import is_trigger, stored_label
from drivers.files import bdf_format as bdf

MayKeep = Callable[[str], bool]  # whether a marker's text may be shared

_NOBODY = f"{'X X X X':80}{'Startdate X X X X':80}01.01.8500.00.00".encode()
_ANNOTATION_LABELS = (bdf.ANNOTATION_LABEL, "EDF Annotations")
_SUBFORMAT = re.compile(rb"[EB]DF\+[CD]|24BIT|")
_ANNOTATION_TEXT = re.compile(rb"(?<=\x14)[^\x00\x14]+")


def stage_signal(recording: Recording, folder: Path, may_keep: MayKeep | None) -> Path:
    """Write the signal into `folder`. With `may_keep`, names, dates and other markers go."""
    suffix = recording.path.suffix.lower()
    if (
        len(recording.parts) == 1
        and suffix in (".bdf", ".edf")
        and not (layout := bdf.Layout.read(recording.path)).has_mixed_rates
    ):
        labels = recording.file.info.channels
        return _copy_records(layout, labels, folder / f"signal{suffix}", may_keep)
    return _write_brainvision(recording, folder, may_keep)


def _copy_records(
    layout: bdf.Layout, labels: Sequence[str], path: Path, may_keep: MayKeep | None
) -> Path:
    """Copy the whole records and count them, which mends the file of a session that crashed."""
    records, _ = layout.whole_records()
    edges = [0, *accumulate(layout.sample_bytes * count for count in layout.samples_per_record)]
    annotations = [
        slice(edges[row], edges[row + 1])
        for row, label in enumerate(layout.labels)
        if label in _ANNOTATION_LABELS
    ]

    def shareable(match: re.Match[bytes]) -> bytes:
        # Readers insist on UTF-8, and a text must not outgrow its place in the record.
        text = match[0].decode(errors="replace").replace("\ufffd", "?")
        is_ours = text == bdf.PADDING_TEXT or bdf.GAP_PATTERN.fullmatch(text)
        return text.encode() if not may_keep or is_ours or may_keep(text) else b"X"

    with layout.path.open("rb") as source, path.open("xb") as target:
        header = bytearray(source.read(layout.header_bytes))
        header[bdf.RECORD_COUNT_AT : bdf.RECORD_COUNT_AT + 8] = f"{records:<8}".encode()
        _relabel(header, layout, labels)
        if may_keep:
            header[8:184] = _NOBODY
            header[192:236] = _SUBFORMAT.findall(header[192:236])[0].ljust(44)
            reserved = bdf.SIGNAL_FIELDS["reserved"] * len(layout.labels)
            header[-reserved:] = b" " * reserved
        target.write(header)
        for _ in range(records):
            record = bytearray(source.read(layout.record_bytes))
            for span in annotations:
                notes = bytes(record[span])
                record[span] = _ANNOTATION_TEXT.sub(shareable, notes).ljust(len(notes), b"\0")
            target.write(record)
    return path


def _relabel(header: bytearray, layout: bdf.Layout, labels: Sequence[str]) -> None:
    """Give the copy the labels that the session read its file with."""
    rows = [
        row
        for row, label in enumerate(layout.labels)
        if not (is_trigger(label) or label in _ANNOTATION_LABELS)
    ]
    if len(rows) != len(labels):
        return
    width = bdf.SIGNAL_FIELDS["label"]
    for row, label in zip(rows, labels, strict=True):
        if label != layout.labels[row]:
            at = 256 + width * row
            header[at : at + width] = stored_label(label).ljust(width).encode()


def _write_brainvision(recording: Recording, folder: Path, may_keep: MayKeep | None) -> Path:
    """Write the 32-bit floats that the engine saw. pybv would hold them all in memory."""
    from pybv import write_brainvision

    file, info = recording.file, recording.file.info
    names = [*info.channels, *["Status"] * info.has_status]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")  # Status
        write_brainvision(
            data=np.zeros((len(names), 1)),
            sfreq=float(info.rate_hz),
            ch_names=names,
            fname_base="signal",
            folder_out=folder,
            resolution=1.0,
            unit=["µV"] * len(info.channels) + ["n/a"] * info.has_status,
        )
    with (folder / "signal.eeg").open("wb") as target:
        for span in recording.pieces():
            data, status = file.read(*span)
            rows = data if status is None else np.vstack([data, status.astype(np.float32)])
            target.write(rows.T.astype("<f4").tobytes())
    marks = [(sample, "New Segment,") for sample in file.gaps]
    for sample, text in file.markers:
        key = event_key(text) if not may_keep or may_keep(text) else "X"
        comment = " ".join(key.split()).replace(",", r"\1")
        marks.append((sample, f"Stimulus,S{key:>3}" if key.isdecimal() else f"Comment,{comment}"))
    with (folder / "signal.vmrk").open("a", encoding="utf-8", errors="replace") as target:
        for number, (sample, mark) in enumerate(sorted(marks), 1):
            target.write(f"Mk{number}={mark},{max(sample, 0) + 1},1,0\n")
    return folder / "signal.vhdr"
