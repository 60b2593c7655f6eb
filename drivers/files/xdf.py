"""XDF recordings, as LabRecorder writes them. pyxdf reads the file whole."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile, to_words
from drivers.lsl.channels import Channel, lay_out
from drivers.source import Marker, Samples, StatusWords
from drivers.source_settings import SourceSettings

Stream = dict[str, Any]


def _text(node: Any, *path: str) -> str:
    """Follow pyxdf's nested one-item lists; a missing element gives an empty string."""
    for key in path:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node if isinstance(node, str) else ""


def _is_signal(stream: Stream) -> bool:
    info = stream["info"]
    return _text(info, "channel_format") != "string" and float(_text(info, "nominal_srate")) > 0


def read_xdf(path: Path, settings: SourceSettings) -> RecordingFile:
    """Open the EEG stream, or else the widest regular one, with every marker stream."""
    import pyxdf

    everything = pyxdf.load_xdf(path, verbose=False)[0]
    streams = [stream for stream in everything if len(stream["time_stamps"])]
    signals = [stream for stream in streams if _is_signal(stream)]
    if not signals:
        found = ", ".join(_text(stream["info"], "name") for stream in everything) or "none"
        raise InputError(
            f"{path.name} has no regularly sampled stream with samples in it (streams: {found}). "
            "Record the EEG stream as well."
        )
    signal = max(
        signals, key=lambda s: (_text(s["info"], "type") == "EEG", s["time_series"].shape[1])
    )
    values, stamps_s = signal["time_series"], signal["time_stamps"]
    rate_hz = float(_text(signal["info"], "nominal_srate"))

    description = signal["info"]["desc"][0] or {}
    described = ((description.get("channels") or [None])[0] or {}).get("channel", [])
    described = described if len(described) == values.shape[1] else [None] * values.shape[1]
    channels = [Channel.declared(*(_text(x, key) for key in Channel._fields)) for x in described]
    info, rows, trigger, scale = lay_out(path.name, rate_hz, channels, settings)

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        piece = values[start:stop]
        data = piece[:, rows] if scale is None else piece[:, rows] * scale
        return data.T.astype(np.float32), None if trigger is None else to_words(piece[:, trigger])

    info = replace(info, n_samples=len(values))
    missing = np.rint(np.diff(stamps_s) * rate_hz) - 1
    gaps = {int(index) + 1: int(missing[index]) for index in np.flatnonzero(missing >= 2)}
    markers = [
        marker
        for stream in streams
        if not _is_signal(stream) and _text(stream["info"], "type") != "Decisions"
        for marker in _place_markers(stream, stamps_s, rate_hz)
    ]
    return RecordingFile(info, sorted(markers, key=lambda marker: marker.sample), gaps, read)


def _place_markers(stream: Stream, stamps_s: np.ndarray, rate_hz: float) -> list[Marker]:
    """Put each marker on its nearest sample, leaving out those outside the signal."""
    half_s = 0.5 / rate_hz
    samples = np.searchsorted(stamps_s, stream["time_stamps"] - half_s)
    inside = (stream["time_stamps"] >= stamps_s[0] - half_s) & (samples < len(stamps_s))
    return [
        Marker(int(sample), row[0] if isinstance(row[0], str) else f"{row[0]:.10g}")
        for sample, row, keep in zip(samples, stream["time_series"], inside, strict=True)
        if keep
    ]
