"""The annotations of a BDF+ file, and the file beside it for markers that they have no room for."""

import json
import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from drivers.files import bdf_format as bdf
from drivers.source import Marker

log = logging.getLogger(__name__)

_CUT = "…"
_FRAME_BYTES = 20  # an annotation's onset and separators
# An onset, perhaps a duration, and texts that each end in 0x14.
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\x00]*)\x14\x00")


def parse_notes(signals: bytes) -> Iterator[tuple[float, str]]:
    """Give the onset and the text of a record's annotations. Its time stamp has no text."""
    for onset, texts in _ANNOTATION.findall(signals):
        for text in texts.decode(errors="replace").split("\x14"):
            yield float(onset), text


def sort_notes(
    notes: Iterable[tuple[float, str]], rate_hz: float, n_samples: int
) -> tuple[list[Marker], dict[int, int], int]:
    """Return the markers, the gaps that our recorder marked, and `n_samples` less the padding."""
    markers: list[Marker] = []
    gaps: dict[int, int] = {}
    length = n_samples
    for onset_s, text in sorted(notes, key=lambda note: note[0]):
        if not (text and 0 <= (sample := round(onset_s * rate_hz)) <= n_samples):
            continue
        if text == bdf.PADDING_TEXT:
            length = min(length, sample)
        elif gap := bdf.GAP_PATTERN.fullmatch(text):
            gaps[sample] = gaps.get(sample, 0) + int(gap[1])
        else:
            markers.append(Marker(sample, text))
    return markers, gaps, length


def overflow_path(recording: Path) -> Path:
    return recording.with_suffix(".markers.jsonl")


def with_overflow(recording: Path, markers: list[Marker]) -> list[Marker]:
    """Return a recording's markers with those from beside it, each whole and in order."""
    more: list[Marker] = []
    with suppress(OSError), overflow_path(recording).open("rb") as file:
        for line in file:
            with suppress(ValueError, TypeError, OverflowError, RecursionError):  # a torn line
                sample, text = json.loads(line)
                more.append(Marker(int(sample), str(text)))
    samples = {marker.sample for marker in more}
    whole = [m for m in markers if not (m.sample in samples and m.text.endswith(_CUT))]
    return sorted(whole + more, key=lambda marker: marker.sample)


class Notes:
    """Packs annotations into `n_signals` signals of `signal_bytes` a record.

    No more wait in memory than the next record can hold.
    """

    def __init__(self, recording: Path, rate_hz: float, n_signals: int, signal_bytes: int) -> None:
        self._overflow = overflow_path(recording)
        self._rate_hz = rate_hz
        self._n_signals, self._signal_bytes = n_signals, signal_bytes
        self._marks: deque[bytes] = deque()
        self._markers: deque[tuple[bytes, Marker | None]] = deque()  # None: it is stored whole
        self._last_sample, self._ties = -1, 0
        self._has_overflowed = False

    def __bool__(self) -> bool:
        return bool(self._marks or self._markers)

    def mark(self, sample: int, text: str) -> None:
        """Add a gap or the end, which go before any marker."""
        self._marks.append(self._annotation(sample, text))

    def add(self, marker: Marker) -> None:
        marker = Marker(max(marker.sample, 0), _storable(marker.text))
        # Readers sort by onset alone, so microseconds keep the markers of one sample in order.
        self._ties = self._ties + 1 if marker.sample == self._last_sample else 0
        self._last_sample = marker.sample
        onset = marker.sample + min(self._ties * 1e-6 * self._rate_hz, 0.4)
        encoded, room = marker.text.encode(), self._signal_bytes - _FRAME_BYTES
        if len(encoded) <= room:
            self._markers.append((self._annotation(onset, marker.text), marker))
            return
        self._spill([marker])
        start = encoded[: room - len(_CUT.encode())].decode(errors="ignore")
        self._markers.append((self._annotation(onset, start + _CUT), None))

    def preview(self, first_sample: int, end_sample: int) -> bytes:
        """Return the annotations of a record whose samples end early, and keep them waiting."""
        marks = deque([self._annotation(end_sample, bdf.PADDING_TEXT), *self._marks])
        return self._pack(first_sample, marks, self._markers.copy())

    def take(self, first_sample: int) -> bytes:
        """Return the annotations of the next record."""
        packed = self._pack(first_sample, self._marks, self._markers)
        if sum(len(note) for note, _ in self._markers) > len(packed) // 2:
            self._spill([marker for _, marker in self._markers if marker])
            self._markers.clear()
        return packed

    def _pack(
        self, first_sample: int, marks: deque[bytes], markers: deque[tuple[bytes, Marker | None]]
    ) -> bytes:
        packed, signal = b"", self._annotation(first_sample, "")  # the record's time stamp
        for _ in range(self._n_signals):
            while marks and len(signal) + len(marks[0]) <= self._signal_bytes:
                signal += marks.popleft()
            while markers and len(signal) + len(markers[0][0]) <= self._signal_bytes:
                signal += markers.popleft()[0]
            packed, signal = packed + signal.ljust(self._signal_bytes, b"\0"), b""
        return packed

    def _annotation(self, sample: float, text: str) -> bytes:
        return f"+{sample / self._rate_hz:.7f}\x14{text}\x14\x00".encode()

    def _spill(self, markers: list[Marker]) -> None:
        if not self._has_overflowed:
            self._has_overflowed = True
            log.warning(
                "Some markers are too long or too many for the recording, and go to %s. "
                "Keep the two files together.",
                self._overflow.name,
            )
        with self._overflow.open("a", encoding="ascii") as file:
            file.writelines(f"{json.dumps(marker)}\n" for marker in markers)


def _storable(text: str) -> str:
    """Keep a user's marker from ending its annotation early or passing for one of our marks."""
    text = re.sub(r"[\x00\x14\x15\n\r]", " ", text).encode(errors="replace").decode()
    is_mark = text == bdf.PADDING_TEXT or bdf.GAP_PATTERN.fullmatch(text)
    return f"marker {text}" if is_mark else text
