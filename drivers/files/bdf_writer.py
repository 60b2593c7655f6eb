"""Append samples, markers and gaps to a BDF+ file that is valid after every record."""

import logging
import os
import re
from collections import deque
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from drivers.channels import stored_label
from drivers.files import bdf_format as bdf
from drivers.source import MICROVOLTS_PER_BIT, Block, StreamInfo

log = logging.getLogger(__name__)

_ANNOTATION_BYTES = 384  # per record; what does not fit waits for the next one
_TEXT_BYTES = 300
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


def _record_shape(rate_hz: float) -> tuple[int, str]:
    """Return a record's samples and its duration as written: short, so a crash costs little."""

    def shape(samples: int) -> tuple[int, str]:
        return samples, f"{samples / rate_hz:.6f}"[:8]

    def misfit(samples: int) -> tuple[float, float]:
        return abs(samples / float(shape(samples)[1]) - rate_hz), abs(samples / rate_hz - 0.25)

    return shape(min(range(max(1, int(rate_hz / 10)), int(rate_hz / 2) + 2), key=misfit))


def _header(info: StreamInfo, record_samples: int, record_s: str) -> bytes:
    limits_uv = [round(end * MICROVOLTS_PER_BIT) for end in (bdf.DIGITAL_MIN, bdf.DIGITAL_MAX)]
    scaled = ("uV", *limits_uv, bdf.DIGITAL_MIN, bdf.DIGITAL_MAX, "")
    unscaled = (-8388608, 8388607, -8388608, 8388607, "")
    signals = [
        *(
            (stored_label(label), bdf.TRANSDUCERS[kind], *scaled, record_samples, "")
            for label, kind in zip(info.channels, info.kinds, strict=True)
        ),
        ("Status", "Triggers and Status", "Boolean", *unscaled, record_samples, ""),
        (bdf.ANNOTATION_LABEL, "", "", *unscaled, _ANNOTATION_BYTES // 3, ""),
    ]
    now = datetime.now()
    month = _MONTHS.split()[now.month - 1]
    text = (
        f"BIOSEMI{'X X X X':80}{f'Startdate {now:%d}-{month}-{now:%Y} X X bci-online':80}"
        f"{now:%d.%m.%y%H.%M.%S}{256 * (len(signals) + 1):<8}{'BDF+C':44}{-1:<8}{record_s:8}"
        f"{len(signals):<4}"
    )
    for field, width in enumerate(bdf.SIGNAL_FIELDS.values()):
        text += "".join(str(signal[field]).ljust(width) for signal in signals)
    return b"\xff" + text.encode("ascii")


def _storable(text: str) -> str:
    """Keep a user's marker from ending its annotation early or passing for one of our marks."""
    text = re.sub(r"[\x00\x14\x15\n\r]", " ", text)
    if text == bdf.PADDING_TEXT or bdf.GAP_PATTERN.fullmatch(text):
        text = f"marker {text}"
    kept = text.encode(errors="replace")[:_TEXT_BYTES].decode(errors="ignore")
    if len(kept) < len(text):
        log.warning("The recording keeps the first %d bytes of the marker %r.", _TEXT_BYTES, text)
    return kept


class BdfWriter:
    """Writes each record as soon as it is full. It never replaces an existing file."""

    def __init__(self, path: Path | str, info: StreamInfo) -> None:
        self.record_samples, record_s = _record_shape(info.rate_hz)
        self.n_samples = 0
        self._rate_hz = self.record_samples / float(record_s)
        self._record = np.zeros((len(info.channels) + 1, self.record_samples), "<i4")
        self._packed = np.zeros((*self._record.shape, 3), np.uint8)
        self._filled = 0
        self._n_records = 0
        self._annotations: deque[bytes] = deque()
        self._file = Path(path).open("xb", buffering=0)  # noqa: SIM115
        # MNE opens no file without a record, so padding stands in until the first one replaces it.
        header = _header(info, self.record_samples, record_s)
        self._append(
            header + self._packed.tobytes() + bdf.NO_SAMPLES.ljust(_ANNOTATION_BYTES, b"\0")
        )
        self._file.seek(len(header))

    def write(self, block: Block) -> None:
        if block.lost_before:
            text = bdf.GAP_TEXT.format(lost=block.lost_before)
            self._annotations.appendleft(self._annotation(self.n_samples, text))
        for marker in block.markers:
            self._annotations.append(self._annotation(marker.sample, _storable(marker.text)))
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

    def close(self) -> None:
        """Fill the last record with its last sample, mark the filling, and count the records."""
        if self._file.closed:
            return
        with self._file:
            if self._filled or self._annotations:
                self._annotations.appendleft(self._annotation(self.n_samples, bdf.PADDING_TEXT))
            while self._annotations:
                self._record[:, self._filled :] = self._record[:, [self._filled - 1]]
                self._write_record()
            self._file.seek(bdf.RECORD_COUNT_AT)
            self._append(f"{max(self._n_records, 1):<8}".encode())
            self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _annotation(self, sample: int, text: str) -> bytes:
        return f"+{max(sample, 0) / self._rate_hz:.7f}\x14{text}\x14\x00".encode()

    def _write_record(self) -> None:
        notes = self._annotation(self._n_records * self.record_samples, "")  # the time stamp
        while self._annotations and len(notes) + len(self._annotations[0]) <= _ANNOTATION_BYTES:
            notes += self._annotations.popleft()
        as_bytes = self._record.view(np.uint8).reshape(*self._record.shape, 4)
        for byte in range(3):  # three strided copies are far quicker than one with an axis of 3
            self._packed[..., byte] = as_bytes[..., byte]
        self._append(self._packed.tobytes() + notes.ljust(_ANNOTATION_BYTES, b"\0"))
        self._n_records += 1
        self._filled = 0

    def _append(self, content: bytes) -> None:
        rest = memoryview(content)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.close()  # anything written after a torn record would be misaligned
            raise
