"""What reading and writing BDF share: the header's layout, the stored values and the marks."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.biosemi.actiview_frames import decode
from drivers.source import MICROVOLTS_PER_BIT, ChannelKind, Samples, StatusWords

# The top of the range is a whole number of microvolts, so that a step is exactly 1/32 uV.
DIGITAL_MIN, DIGITAL_MAX = -8388608, 8388576
MISSING_UV = DIGITAL_MIN * MICROVOLTS_PER_BIT  # BDF has no NaN: the lower rail stands for it
# An EEG signal's unit, physical limits and digital limits, as the header has them.
SCALE = (
    "uV",
    *(str(round(end * MICROVOLTS_PER_BIT)) for end in (DIGITAL_MIN, DIGITAL_MAX)),
    *map(str, (DIGITAL_MIN, DIGITAL_MAX)),
)

EQUIPMENT, SIMULATED = "bci-online", "simulated"  # words of the header's recording field
ANNOTATION_LABEL = "BDF Annotations"
GAP_TEXT = "BAD_gap {lost} samples lost"
GAP_PATTERN = re.compile(r"BAD_gap (\d{1,15}) samples lost")
PADDING_TEXT = "BAD_padding"  # from here on, samples only fill the last record
# The annotations of the record that stands in until the first real one is written.
NO_SAMPLES = f"+0\x14\x14\x00+0\x14{PADDING_TEXT}\x14\x00".encode()

TRANSDUCERS: dict[ChannelKind, str] = {
    "eeg": "Scalp electrode",
    "exg": "External electrode",
    "other": "Auxiliary sensor",
}
KIND_OF_TRANSDUCER = {text: kind for kind, text in TRANSDUCERS.items()}

# After the 256 fixed bytes, each field stands once for every signal before the next field.
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples": 8,
    "reserved": 32,
}
_SCALE_FIELDS = ("unit", "physical_min", "physical_max", "digital_min", "digital_max")
RECORD_COUNT_AT = 236


def as_stored(data: Samples) -> Samples:
    """Round to the values that the file will hold, so that a replay sees what the session saw."""
    counts = data * np.float32(1 / MICROVOLTS_PER_BIT)
    np.rint(counts, out=counts)
    np.fmax(counts, np.float32(DIGITAL_MIN), out=counts)  # fmax also turns NaN into the rail
    np.minimum(counts, np.float32(DIGITAL_MAX), out=counts)
    counts *= np.float32(MICROVOLTS_PER_BIT)
    return counts


@dataclass(frozen=True)
class Layout:
    """Where the records of an EDF or BDF file lie: the facts that MNE keeps to itself."""

    path: Path
    labels: list[str]
    transducers: list[str]
    scales: list[tuple[str, ...]]
    samples_per_record: list[int]
    record_s: str
    sample_bytes: int
    declared_records: int
    is_ours: bool
    simulated: bool

    @classmethod
    def read(cls, path: Path) -> "Layout":
        with path.open("rb") as file:
            fixed = file.read(256)
            n_signals = int(fixed[252:256])
            fields = {
                name: [file.read(width).decode("latin-1").strip(" \0") for _ in range(n_signals)]
                for name, width in SIGNAL_FIELDS.items()
            }
        return cls(
            path,
            fields["label"],
            fields["transducer"],
            list(zip(*(fields[name] for name in _SCALE_FIELDS), strict=True)),
            [int(count) for count in fields["samples"]],
            fixed[244:252].decode("latin-1"),
            3 if path.suffix.lower() == ".bdf" else 2,
            int(fixed[RECORD_COUNT_AT : RECORD_COUNT_AT + 8].strip(b" \0")),
            is_ours=EQUIPMENT.encode() in fixed[88:168].split()
            and ANNOTATION_LABEL in fields["label"],
            simulated=SIMULATED.encode() in fixed[88:168].split(),
        )

    @property
    def header_bytes(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(self.samples_per_record)

    @property
    def rate_hz(self) -> float:
        return self.samples_per_record[0] / float(self.record_s)

    @property
    def first_notes(self) -> int:
        """The index of the first annotation signal, in a file of ours."""
        return self.labels.index(ANNOTATION_LABEL)

    @property
    def notes_at(self) -> int:
        """How many bytes of a record come before that signal."""
        return self.sample_bytes * sum(self.samples_per_record[: self.first_notes])

    @property
    def has_mixed_rates(self) -> bool:
        signals = zip(self.labels, self.samples_per_record, strict=True)
        return len({count for label, count in signals if "Annotations" not in label}) > 1

    def whole_records(self) -> tuple[int, int]:
        """Return the number of whole records, and the bytes left over after them."""
        return divmod(self.path.stat().st_size - self.header_bytes, self.record_bytes)

    def written_records(self) -> int:
        """Return the whole records, less those that a power cut left as zeros in a file of ours."""
        records = self.whole_records()[0]
        while self.is_ours and records > 0 and self._notes(records - 1, 1) != b"+":
            records -= 1
        return records

    def holds_samples(self) -> bool:
        """Whether a file of ours has a whole record that is not the stand-in."""
        return self.written_records() > 0 and self._notes(0, len(NO_SAMPLES)) != NO_SAMPLES

    def _notes(self, record: int, length: int) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.header_bytes + record * self.record_bytes + self.notes_at)
            return file.read(length)

    def read_words(self, label: str, start: int, stop: int) -> StatusWords:
        """Read a BDF channel unscaled, with all 24 bits; MNE keeps only 17 of Status."""
        signal = self.labels.index(label)
        length = self.samples_per_record[signal]
        offset = self.header_bytes + 3 * sum(self.samples_per_record[:signal])
        pieces = []
        with self.path.open("rb", buffering=0) as file:
            for record in range(start // length, -(-stop // length)):
                file.seek(offset + record * self.record_bytes)
                pieces.append(file.read(3 * length))
        padded = b"".join([b"\0", *pieces])
        words = decode(padded, len(padded) // 3, 1).ravel() & 0xFFFFFF
        return words[start % length :][: stop - start]
