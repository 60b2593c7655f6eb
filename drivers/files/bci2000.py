"""BCI2000's .dat files.

MNE's reader leaves out the channels' names, offsets and gains, and every state but StimulusCode.
A file is a text header, and then for each sample its channels and a vector of state bits.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from drivers.channels import kind_of
from drivers.files.recording_file import RecordingFile
from drivers.source import Marker, Samples, StatusWords, StreamInfo

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")  # the first that changes becomes Status
_MARKED_STATES = (*_CUE_STATES, "ResultCode", "Feedback")
_QUANTITY = re.compile(r"([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)([a-z]*)", re.IGNORECASE)
_FACTORS = {"": 1.0, "Hz": 1.0, "kHz": 1e3, "V": 1e6, "mV": 1e3, "muV": 1.0, "uV": 1.0, "nV": 1e-3}


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return b"HeaderLen=" in file.read(80)


def read_bci2000(path: Path) -> RecordingFile:
    """Open a file. Each change of a cue's state is also a marker, such as "TargetCode 2"."""
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(400).decode("latin-1")))
        header_bytes, n_channels = int(sizes["HeaderLen"]), int(sizes["SourceCh"])
        lines = file.read(header_bytes - file.tell()).decode("latin-1").splitlines()
    states = {words[0]: words[1:] for line in lines if len(words := line.split()) == 5}
    parameters = {
        name.split()[-1]: values.partition("//")[0].split()
        for name, equals, values in (line.partition("= ") for line in lines)
        if equals
    }
    state_bytes = int(sizes.get("StatevectorLen") or sizes["StateVectorLength"])
    signal = _FORMATS[sizes.get("DataFormat", "int16")]
    frame = np.dtype([("signal", signal, (n_channels,)), ("states", "u1", (state_bytes,))])
    n_samples = (path.stat().st_size - header_bytes) // frame.itemsize

    def frames(start: int, stop: int) -> NDArray:
        count, offset = min(stop, n_samples) - start, header_bytes + start * frame.itemsize
        return np.fromfile(path, frame, count, offset=offset)

    def per_channel(name: str, default: float) -> NDArray[np.float64]:
        values = [_quantity(word, default) for word in _list(parameters.get(name))]
        return np.array([*values, *[default] * n_channels][:n_channels])

    offsets, gains = per_channel("SourceChOffset", 0.0), per_channel("SourceChGain", 1.0)
    names = _list(parameters.get("ChannelNames"))
    labels = [unquote(name) for name in names[:n_channels] if name not in ("%", "auto")]
    if len(set(labels)) != n_channels:
        labels = [f"Ch{number}" for number in range(1, n_channels + 1)]

    vectors = [frames(at, at + 65536)["states"].copy() for at in range(0, n_samples or 1, 65536)]
    bits = np.concatenate(vectors)
    levels = {name: _state(bits, states[name]) for name in _MARKED_STATES if name in states}
    status = next((levels[name] for name in _CUE_STATES if np.any(levels.get(name))), None)
    markers = [
        Marker(int(sample), f"{name} {level[sample]}")
        for name, level in levels.items()
        for sample in np.flatnonzero(np.diff(level, prepend=0))
        if level[sample]
    ]

    def read(start: int, stop: int) -> tuple[Samples, StatusWords | None]:
        data = (frames(start, stop)["signal"] - offsets) * gains
        return data.astype(np.float32).T, None if status is None else status[start:stop].copy()

    rate_hz = _quantity(parameters["SamplingRate"][0], 0.0)
    kinds = tuple(map(kind_of, labels))
    info = StreamInfo(path.name, rate_hz, tuple(labels), kinds, status is not None, n_samples)
    return RecordingFile(info, sorted(markers), {}, read)


def _list(words: list[str] | None) -> list[str]:
    """A list gives its length, or labels in braces, before its values."""
    if not words:
        return []
    if words[0] in ("{", "["):
        end = next(index for index, word in enumerate(words) if word in ("}", "]"))
        return words[end + 1 : 2 * end]
    return words[1 : 1 + int(words[0])]


def _quantity(word: str, default: float) -> float:
    match = _QUANTITY.fullmatch(word)
    return float(match[1]) * _FACTORS[match[2]] if match else default


def _state(vectors: NDArray[np.uint8], definition: list[str]) -> StatusWords:
    length, _, byte, bit = map(int, definition)
    level = np.zeros(len(vectors), np.int32)
    for place in range(min(length, 24)):
        at, shift = divmod(8 * byte + bit + place, 8)
        level |= (vectors[:, at] >> shift & 1).astype(np.int32) << place
    return level
