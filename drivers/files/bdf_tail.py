"""The unfinished last record of a recording, kept beside it in case the session is killed.

A BDF file holds whole records only, so the samples of a trial that has just been decided may not
be in it yet. The file beside it is a checksum of 8 bytes, then that record with its padding.
"""

import os
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files import bdf_format as bdf
from drivers.files.bdf_notes import parse_notes, sort_notes
from drivers.files.bdf_reader import unpack
from drivers.files.recording_file import RecordingFile
from drivers.source import Samples, StatusWords


def tail_path(recording: Path) -> Path:
    return recording.with_name(f"{recording.name}.tail")


def write_tail(recording: Path, record: bytes, offset: int) -> None:
    """Keep the record that belongs `offset` bytes into the recording."""
    with tail_path(recording).open("wb") as file:
        file.write(_seal(record, offset) + record)
        file.flush()
        os.fsync(file.fileno())


def with_tail(path: Path, file: RecordingFile) -> RecordingFile:
    """Add the kept record, if it is whole and follows the file's last one."""
    if not tail_path(path).is_file():
        return file
    layout, kept = bdf.Layout.read(path), tail_path(path).read_bytes()
    records, length, record = layout.written_records(), layout.samples_per_record[0], kept[8:]
    is_next = kept[:8] == _seal(record, layout.header_bytes + records * layout.record_bytes)
    if not is_next or len(record) != layout.record_bytes or file.n_samples != records * length:
        return file
    first, (data, words) = file.n_samples, unpack(layout, record)
    notes = parse_notes(record[layout.notes_at :])
    markers, gaps, n_samples = sort_notes(notes, file.info.rate_hz, first + length)

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        if stop <= first:
            return file.read(start, stop)
        span = slice(max(start - first, 0), stop - first)
        if start >= first:
            return data[:, span].copy(), words[span].copy()
        before, status = file.read(start, first)
        assert status is not None
        return np.hstack([before, data[:, span]]), np.hstack([status, words[span]])

    markers = sorted(file.markers + markers, key=lambda marker: marker.sample)
    gaps = dict(Counter(file.gaps) + Counter(gaps))
    info = replace(file.info, n_samples=n_samples)
    return replace(file, info=info, markers=markers, gaps=gaps, read=read)


def _seal(record: bytes, offset: int) -> bytes:
    return f"{zlib.crc32(record + str(offset).encode()):08x}".encode()
