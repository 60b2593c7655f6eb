"""Load the streams of an XDF file with pyxdf, keeping their samples out of memory."""

import gzip
import logging
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.reader.description import Channel, Description

_IN_MEMORY_BYTES = 1 << 23


class Rows:
    """The (samples, channels) values of one stream. Beyond 8 MB they go to a temporary file."""

    def __init__(self) -> None:
        self.error: OSError | None = None
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._row = np.empty(0)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, values: NDArray) -> None:
        self._row = np.empty(values.shape[1], values.dtype)
        try:
            self._file.write(values.tobytes())
        except OSError as error:  # pyxdf would take it for damage, and go on
            self.error = error

    def read(self, start: int, stop: int) -> NDArray:
        with self._lock:
            self._file.seek(start * self._row.nbytes)
            content = self._file.read((stop - start) * self._row.nbytes)
        return np.frombuffer(content, self._row.dtype).reshape(-1, len(self._row))


class XdfStream(NamedTuple):
    description: Description
    stamps: NDArray[np.float64]  # as the sender gave them
    synced_s: NDArray[np.float64]  # on the recorder's clock, if they were on the sender's LSL clock
    clock_s: list[float]  # the sender's LSL clock, read now and then during the recording
    offset_s: float  # from that clock to the recorder's
    values: Rows | list[list[str]]

    def rows(self, start: int, stop: int) -> Any:
        values = self.values
        return values.read(start, stop) if isinstance(values, Rows) else values[start:stop]


def load_streams(path: Path) -> tuple[list[XdfStream], bool]:
    """Return the streams, and whether a part of the file was damaged. The last few are cached."""
    status = path.stat()
    return _load(path.resolve(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=4)
def _load(path: Path, *_: int) -> tuple[list[XdfStream], bool]:
    import pyxdf

    rows: dict[int, Rows] = defaultdict(Rows)
    stamps: dict[int, bytearray] = defaultdict(bytearray)

    def keep(values: Any, times: NDArray, header: Any, number: int) -> tuple[Any, NDArray, Any]:
        stamps[number] += times.tobytes()
        if isinstance(values, list):
            return values, times, header
        rows[number].append(values)
        return np.empty((len(times), 0)), times, header

    opener: Any = gzip.open if path.suffix.lower() in (".gz", ".xdfz") else open
    with _errors_of("pyxdf") as errors, opener(path, "rb") as file, np.errstate(all="ignore"):
        loaded = pyxdf.load_xdf(file, on_chunk=keep, dejitter_timestamps=False)[0]
    if error := next((each.error for each in rows.values() if each.error), None):
        raise InputError(
            f"Cannot unpack {path.name} in {tempfile.gettempdir()} ({error.strerror}). Free as "
            "much space there as the file takes."
        )
    streams = []
    for stream in loaded:
        info, synced_s = stream["info"], stream["time_stamps"]
        number, offsets_s = info["stream_id"], stream["clock_values"]
        nodes = (_child(info, "desc", "channels") or {}).get("channel", [])
        channels = [Channel.declared(partial(_text, node)) for node in nodes]
        streams.append(
            XdfStream(
                Description.declared(
                    partial(_text, info),
                    channels,
                    simulated=_text(_child(info, "desc"), "simulated") == "true",
                ),
                np.frombuffer(stamps[number])[: len(synced_s)],
                synced_s,
                stream["clock_times"],
                float(np.median(offsets_s)) if offsets_s else 0.0,
                rows.get(number) or stream["time_series"],
            )
        )
    return streams, bool(errors)


@contextmanager
def _errors_of(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect a library's errors, and let none of its messages reach the user."""
    errors: list[logging.LogRecord] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.append(record)

    logger, collector = logging.getLogger(library), Collector(logging.ERROR)
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(collector)
    try:
        yield errors
    finally:
        logger.propagate = propagated
        logger.removeHandler(collector)


def _child(node: Any, *path: str) -> Any:
    """Follow pyxdf's nested one-item lists, to an element with children; or give None."""
    for key in path:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node if isinstance(node, dict) else None


def _text(node: Any, key: str) -> str:
    text = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return text if isinstance(text, str) else ""
