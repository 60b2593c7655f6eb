"""Simulated streams with labs' faults, to be written as XDF or played as if they came live."""

import struct
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

import numpy as np
import pylsl

from drivers.amplifier import Chunk
from drivers.live.placing import MarkerPlacer
from drivers.live.timing import Timing
from drivers.lsl.markers import Heard
from drivers.reader.description import Channel, Description
from drivers.reader.marker_texts import MarkerTexts
from drivers.source_settings import SourceSettings

START_S = 5000.0
_HEADER = (
    *("name", "type", "source_id", "hostname"),
    *("channel_count", "nominal_srate", "channel_format"),
)
_DTYPES = {"float32": "<f4", "double64": "<f8", "int32": "<i4", "int16": "<i2"}


@dataclass
class Stream:
    name: str
    type: str
    rate_hz: float
    values: object  # (samples, channels)
    stamps: np.ndarray
    format: str = "float32"
    channels: list = field(default_factory=list)  # for each, its XML elements by name
    arrivals: np.ndarray | None = None  # by default, when they were stamped
    source_id: str = "id"

    @property
    def description(self):
        channels = [Channel.declared(lambda key, c=c: c.get(key, "")) for c in self.channels]
        head = (self.name, self.type, self.source_id, "lab", len(self.values[0]), self.rate_hz)
        return Description(*head, self.format, tuple(channels))


def amplifier(stamps, rate_hz=250, *, labels=("C3", "Cz", "C4"), unit="microvolts", **more):
    values = np.random.default_rng(0).normal(0, 20, (len(stamps), len(labels)))
    channels = [{"label": label, "unit": unit} for label in labels]
    keys = {"name": "amp", "type": "EEG", "values": values, "channels": channels} | more
    return Stream(rate_hz=rate_hz, stamps=np.asarray(stamps), **keys)


def markers(rows, times_s, *, name="cues", type="Markers", rate_hz=0, **more):
    rows = [row if isinstance(row, list) else [row] for row in rows]
    keys = {"format": "string" if isinstance(rows[0][0], str) else "int32"} | more
    return Stream(name, type, rate_hz, rows, np.asarray(times_s, float), **keys)


def counted(seconds, rate_hz=250):
    return START_S + np.arange(round(seconds * rate_hz)) / rate_hz


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def _samples(stream, span):
    stamps = stream.stamps[span]
    if stream.format == "string":
        rows = ([text.encode() for text in row] for row in stream.values[span])
        return b"".join(
            struct.pack("<Bd", 8, stamp) + b"".join(struct.pack("<BI", 4, len(t)) + t for t in row)
            for stamp, row in zip(stamps, rows, strict=True)
        )
    values = np.asarray(stream.values[span])
    layout = [("", "u1"), ("", "<f8"), ("", _DTYPES[stream.format], values.shape[1:])]
    records = np.empty(len(stamps), layout)
    records["f0"], records["f1"], records["f2"] = 8, stamps, values
    return records.tobytes()


def write_xdf(path, *streams, seconds=60):
    """Write the streams as LabRecorder would, had it recorded `seconds` from `START_S`."""
    with path.open("wb") as file:
        file.write(b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>"))
        for number, stream in enumerate(streams, start=1):
            tag = struct.pack("<I", number)
            head = _elements(dict(zip(_HEADER, stream.description, strict=False)))
            channels = "".join(f"<channel>{_elements(each)}</channel>" for each in stream.channels)
            text = f"<info>{head}<desc><channels>{channels}</channels></desc></info>"
            file.write(_chunk(2, tag + text.encode()))
            for at in range(0, len(stream.stamps), 250):
                span = slice(at, at + 250)
                count = struct.pack("<BI", 4, len(stream.stamps[span]))
                file.write(_chunk(3, tag + count + _samples(stream, span)))
            for time_s in START_S + np.arange(0, seconds + 1, 5):
                file.write(_chunk(4, tag + struct.pack("<dd", time_s, 0)))
    return path


def _elements(texts):
    return "".join(f"<{key}>{escape(str(text))}</{key}>" for key, text in texts.items())


def outlet_of(stream):
    name, kind, source_id, _, width, rate_hz, form, *_ = stream.description
    info = pylsl.StreamInfo(name, kind, width, rate_hz, form, source_id)
    parent = info.desc().append_child("channels")
    for channel in stream.channels:
        node = parent.append_child("channel")
        for key, text in channel.items():
            node.append_child_value(key, text)
    return pylsl.StreamOutlet(info)


def push(outlet, stream, shift_s=0.0):
    values = stream.values
    if stream.format != "string":
        values = np.asarray(values).astype(_DTYPES[stream.format]).tolist()
    for row, stamp in zip(values, stream.stamps + shift_s, strict=True):
        outlet.push_sample(row, stamp)


class Played:
    """What the live path makes of the streams, with their arrival simulated and no waiting."""

    def __init__(self, eeg, *others, is_cue=None, **keys):
        settings = SourceSettings(**keys)
        rate_hz = settings.true_rate or eeg.rate_hz
        timing = Timing(eeg.name, rate_hz, settings, stamped=True, exact=False)
        placer = MarkerPlacer(timing, is_cue, keeps_early=False)
        heard = []
        for stream in others:
            texts = MarkerTexts(stream.description, settings.marker_channel)
            arrivals = stream.stamps if stream.arrivals is None else stream.arrivals
            for row, stamp, at_s in zip(stream.values, stream.stamps, arrivals, strict=True):
                for (time_s, arrived_s), text in texts.read(row, stamp, (stamp, at_s)):
                    heard.append((at_s, Heard(time_s, text, arrived_s, f'"{stream.name}"')))
        heard.sort(key=lambda each: -each[0])
        arrivals = eeg.stamps if eeg.arrivals is None else eeg.arrivals
        self.markers, self.gaps, self.ages_s, count = [], {}, [], 0
        edges = [0, *(np.flatnonzero(np.diff(arrivals)) + 1), len(arrivals)]
        for start, stop in zip(edges, [*edges[1:], None], strict=True):
            now_s = float(arrivals[stop - 1] if stop else arrivals[-1] + 2)
            chunk = stop and Chunk(np.empty((0, stop - start)), None, eeg.stamps[start:stop])
            for piece, lost, measured_s in timing.feed(chunk, now_s):
                self.gaps |= {count: lost} if lost else {}
                count += piece.data.shape[1]
                self.ages_s.append((count, now_s - measured_s))
            while heard and heard[-1][0] <= now_s:
                placer.waiting.append(heard.pop()[1])
            self.markers += placer.take()
        assert count == len(eeg.stamps), "samples were dropped or doubled"
        self.rate_hz = timing.rate_hz
