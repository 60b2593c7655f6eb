"""Read back what `BdfWriter` wrote, a few records at a time.

MNE reads these files too, but it loads their annotation signals whole, at many times their size.
"""

from collections.abc import Iterator

import numpy as np

from drivers.biosemi.actiview_frames import decode
from drivers.channels import is_trigger
from drivers.files import bdf_format as bdf
from drivers.files.bdf_notes import parse_notes, sort_notes, with_overflow
from drivers.files.recording_file import RecordingFile
from drivers.source import MICROVOLTS_PER_BIT, Samples, StatusWords, StreamInfo


def is_as_written(layout: bdf.Layout) -> bool:
    """Whether a file of ours still has our scale and order of signals, and usable labels."""
    if not layout.is_ours or layout.sample_bytes != 3 or layout.has_mixed_rates:
        return False
    n_channels = layout.first_notes - 1
    names, others = layout.labels[:n_channels], layout.labels[n_channels:]
    return (
        others == ["Status", *[bdf.ANNOTATION_LABEL] * (len(others) - 1)]
        and set(layout.scales[:n_channels]) == {bdf.SCALE}
        and set(layout.transducers[:n_channels]) <= set(bdf.KIND_OF_TRANSDUCER)
        and len(set(names)) == n_channels
        and not any(map(is_trigger, names))
    )


def read_own(layout: bdf.Layout) -> RecordingFile:
    """Open a file that `is_as_written`."""
    length, n_records = layout.samples_per_record[0], layout.written_records()

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        first, last = start // length, min(-(-stop // length), n_records)
        size = max(last - first, 0) * layout.record_bytes
        with layout.path.open("rb") as file:
            file.seek(layout.header_bytes + first * layout.record_bytes)
            if len(records := file.read(size)) < size:
                raise OSError("it has become shorter since it was opened")
        data, status = unpack(layout, records)
        span = slice(start - first * length, stop - first * length)
        return np.ascontiguousarray(data[:, span]), status[span]

    notes = list(_all_notes(layout, n_records))
    # An editor that crops a file may leave its first record at a fraction of a second.
    origin_s = notes[0][0] if notes and not notes[0][1] else 0.0
    shifted = ((onset_s - origin_s, text) for onset_s, text in notes)
    markers, gaps, n_samples = sort_notes(shifted, layout.rate_hz, n_records * length)
    n_channels = layout.first_notes - 1
    info = StreamInfo(
        layout.path.name,
        layout.rate_hz,
        tuple(layout.labels[:n_channels]),
        tuple(bdf.KIND_OF_TRANSDUCER[text] for text in layout.transducers[:n_channels]),
        True,
        n_samples,
        simulated=layout.simulated,
    )
    return RecordingFile(info, with_overflow(layout.path, markers), gaps, read)


def unpack(layout: bdf.Layout, records: bytes) -> tuple[Samples, StatusWords]:
    """Return the samples and the Status words of whole records."""
    n_rows, length = layout.first_notes, layout.samples_per_record[0]
    values = decode(b"\0" + records, len(records) // layout.record_bytes, layout.record_bytes // 3)
    words = values[:, : n_rows * length].reshape(-1, n_rows, length).swapaxes(0, 1)
    words = words.reshape(n_rows, -1)
    return words[:-1].astype(np.float32) * np.float32(MICROVOLTS_PER_BIT), words[-1] & 0xFFFFFF


def _all_notes(layout: bdf.Layout, n_records: int) -> Iterator[tuple[float, str]]:
    """Give every annotation with a text, after the first record's time stamp."""
    first, step = layout.header_bytes + layout.notes_at, layout.record_bytes
    size = step - layout.notes_at
    with layout.path.open("rb", buffering=0) as file:
        for record in range(n_records):
            file.seek(first + record * step)
            yield from (note for note in parse_notes(file.read(size)) if note[1] or not record)
