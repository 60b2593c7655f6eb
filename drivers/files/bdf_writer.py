"""Append samples, markers and gaps to a BDF+ file that is valid after every record."""

import math
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from drivers.channels import stored_label
from drivers.files import bdf_format as bdf
from drivers.files.bdf_notes import Notes
from drivers.files.bdf_tail import tail_path, write_tail
from drivers.source import MICROVOLTS_PER_BIT, Block, StreamInfo

# FieldTrip wants the same samples a record in every signal, annotations included. So a record's
# length sets the longest marker, and the number of annotation signals how many markers fit.
_FEWEST_SAMPLES, _ROOMY_SAMPLES = 32, 128
_ANNOTATION_BYTES_PER_S = 5000
_MOST_ANNOTATION_SIGNALS = 16
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


def _record_shape(rate_hz: float) -> tuple[int, str]:
    """Return a record's samples and its duration as written: short, so a crash costs little."""
    wanted = max(_FEWEST_SAMPLES, rate_hz / 4, min(_ROOMY_SAMPLES, rate_hz / 2))

    def shape(samples: int) -> tuple[int, str]:
        return samples, f"{samples / rate_hz:.6f}"[:8]

    def misfit(samples: int) -> tuple[float, float]:
        error_hz = abs(samples / float(shape(samples)[1]) - rate_hz)
        return error_hz, abs(samples - wanted)

    fewest, most = max(_FEWEST_SAMPLES, int(rate_hz / 10)), int(max(rate_hz / 2, wanted))
    return shape(min(range(fewest, most + 2), key=misfit))


def _header(info: StreamInfo, record_samples: int, record_s: str, n_annotations: int) -> bytes:
    unscaled = (-8388608, 8388607, -8388608, 8388607, "")
    signals = [
        *(
            (stored_label(label), bdf.TRANSDUCERS[kind], *bdf.SCALE, "", record_samples, "")
            for label, kind in zip(info.channels, info.kinds, strict=True)
        ),
        ("Status", "Triggers and Status", "Boolean", *unscaled, record_samples, ""),
        *[(bdf.ANNOTATION_LABEL, "", "", *unscaled, record_samples, "")] * n_annotations,
    ]
    now = datetime.now()
    month = _MONTHS.split()[now.month - 1]
    recording = f"Startdate {now:%d}-{month}-{now:%Y} X X {bdf.EQUIPMENT}"
    if info.simulated:
        recording += f" {bdf.SIMULATED}"
    text = (
        f"BIOSEMI{'X X X X':80}{recording:80}{now:%d.%m.%y%H.%M.%S}{256 * (len(signals) + 1):<8}"
        f"{'BDF+C':44}{1:<8}{record_s:8}{len(signals):<4}"
    )
    for field, width in enumerate(bdf.SIGNAL_FIELDS.values()):
        text += "".join(str(signal[field]).ljust(width) for signal in signals)
    return b"\xff" + text.encode("ascii")


class BdfWriter:
    """Writes and counts each record as soon as it is full. It never replaces an existing file."""

    def __init__(self, path: Path | str, info: StreamInfo) -> None:
        self.record_samples, record_s = _record_shape(info.rate_hz)
        self.n_samples = 0
        self._path = Path(path)
        n_signals = math.ceil(_ANNOTATION_BYTES_PER_S / (3 * info.rate_hz))
        n_signals = min(n_signals, _MOST_ANNOTATION_SIGNALS)
        rate_hz = self.record_samples / float(record_s)
        self._notes = Notes(self._path, rate_hz, n_signals, 3 * self.record_samples)
        self._record = np.zeros((len(info.channels) + 1, self.record_samples), "<i4")
        self._packed = np.zeros((*self._record.shape, 3), np.uint8)
        self._filled = 0
        self._n_records = 0
        self._file = self._path.open("xb", buffering=0)
        # MNE opens no file without a record, so padding stands in until the first one replaces it.
        header = _header(info, self.record_samples, record_s, n_signals)
        stand_in = bdf.NO_SAMPLES.ljust(3 * self.record_samples * n_signals, b"\0")
        self._write_at(0, header + self._packed.tobytes() + stand_in)
        self._end, self._tail_at = len(header), 0

    def write(self, block: Block) -> None:
        if block.lost_before:
            self._notes.mark(self.n_samples, bdf.GAP_TEXT.format(lost=block.lost_before))
        for marker in block.markers:
            self._notes.add(marker)
        done, length = 0, block.data.shape[1]
        while done < length:
            count = min(length - done, self.record_samples - self._filled)
            target = self._record[:, self._filled : self._filled + count]
            target[:-1] = bdf.as_stored(block.data[:, done : done + count]) / MICROVOLTS_PER_BIT
            target[-1] = 0 if block.status is None else block.status[done : done + count]
            done += count
            self._filled += count
            if self._filled == self.record_samples:
                self._write_record()
        self.n_samples += length

    def sync(self) -> None:
        """Make the whole records survive a power cut."""
        os.fsync(self._file.fileno())
        if 0 < self._tail_at < self._end:
            self._tail_at = 0
            with suppress(OSError):  # on Windows, while another program reads it
                tail_path(self._path).unlink()

    def secure(self) -> None:
        """Make every sample survive. The unfinished record is kept beside the file."""
        self.sync()
        if self._filled:
            notes = self._notes.preview(self._n_records * self.record_samples, self.n_samples)
            self._tail_at = self._end
            with suppress(OSError):  # a full disk shows at the next record
                write_tail(self._path, self._samples() + notes, self._end)

    def close(self) -> None:
        """Fill the last record with its last sample, and mark the filling."""
        if self._file.closed:
            return
        with self._file:
            if self._filled or self._notes:
                self._notes.mark(self.n_samples, bdf.PADDING_TEXT)
            while self._notes:
                self._write_record()
            self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _samples(self) -> bytes:
        if self._filled < self.record_samples:
            self._record[:, self._filled :] = self._record[:, [self._filled - 1]]
        as_bytes = self._record.view(np.uint8).reshape(*self._record.shape, 4)
        for byte in range(3):  # three strided copies are far quicker than one with an axis of 3
            self._packed[..., byte] = as_bytes[..., byte]
        return self._packed.tobytes()

    def _write_record(self) -> None:
        record = self._samples() + self._notes.take(self._n_records * self.record_samples)
        self._write_at(self._end, record)
        self._end += len(record)
        self._n_records += 1
        self._filled = 0
        self._write_at(bdf.RECORD_COUNT_AT, f"{self._n_records:<8}".encode())

    def _write_at(self, offset: int, content: bytes) -> None:
        rest = memoryview(content)
        try:
            self._file.seek(offset)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with self._file, suppress(OSError):  # strict readers refuse a torn record
                if self._n_records:
                    self._file.truncate(self._end)
            raise
