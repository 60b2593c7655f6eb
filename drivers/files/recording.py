"""A recording played as a stream."""

import bisect
import time
from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile, read_with_mne
from drivers.files.xdf import read_xdf
from drivers.source import Block, Samples, StatusWords, StreamInfo
from drivers.source_settings import SourceSettings

_READERS = {
    **dict.fromkeys((".bdf", ".edf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set"), read_with_mne),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_PIECE_VALUES = 1 << 19  # read from disk at a time
_BLOCKS_PER_SECOND = 128  # as ActiView sends them

SUFFIXES = tuple(_READERS)


def read_recording(
    path: Path | str,
    source: SourceSettings | None = None,
    is_cue: Callable[[str], bool] | None = None,
) -> RecordingFile:
    """Open a recording for random access, or say why it cannot be read."""
    path = Path(path)
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a recording, such as eeg.bdf.")
    if header := _HEADER_OF.get(path.suffix.lower()):
        raise InputError(
            f"{path.name} is one part of a recording. Open {path.with_suffix(header).name} instead."
        )
    suffix = next((each for each in SUFFIXES if path.name.lower().endswith(each)), None)
    if suffix is None:
        raise InputError(f"{path.name} is not in a known format. Use {', '.join(SUFFIXES)}.")
    try:
        return _READERS[suffix](path, source or SourceSettings())
    except InputError:
        raise
    except Exception as error:  # the readers have no error type of their own for a bad file
        raise InputError(
            f"{path.name} is damaged or is not a {suffix} recording "
            f"({str(error) or type(error).__name__}). Use another copy of it."
        ) from error


class RecordingSource:
    """Plays at `speed` times real time or, with None, as fast as it is read."""

    def __init__(
        self, file: RecordingFile, *, speed: float | None, block_samples: int | None = None
    ) -> None:
        self._file = file
        self._speed = speed
        rate_hz = file.info.rate_hz
        usual = rate_hz if speed is None else rate_hz * min(max(speed, 1), 128) / _BLOCKS_PER_SECOND
        self._block_samples = block_samples or max(1, round(usual))
        self._gap_samples = sorted(file.gaps)
        self._position = 0
        self._next_marker = 0
        self._piece_start = self._piece_stop = 0
        self._piece: tuple[Samples, StatusWords | None]
        self._due_s: float | None = None

    @property
    def info(self) -> StreamInfo:
        return self._file.info

    def read(self, timeout_s: float) -> Block | None:
        start, total = self._position, self._file.n_samples
        if start >= total:
            raise EOFError
        if start >= self._piece_stop:
            blocks = max(1, _PIECE_VALUES // len(self.info.channels) // self._block_samples)
            self._piece_start = start
            self._piece_stop = min(total, start + blocks * self._block_samples)
            self._piece = self._read_piece()
        stop = min(start + self._block_samples, self._piece_stop)
        if (gap := bisect.bisect(self._gap_samples, start)) < len(self._gap_samples):
            stop = min(stop, self._gap_samples[gap])
        if self._speed and not self._wait(
            (stop - start) / self.info.rate_hz / self._speed, timeout_s
        ):
            return None

        first, markers = self._next_marker, self._file.markers
        self._next_marker = bisect.bisect_left(markers, stop, first, key=lambda m: m.sample)
        self._position = stop
        span = slice(start - self._piece_start, stop - self._piece_start)
        data, status = self._piece
        return Block(
            data[:, span].copy(),
            None if status is None else status[span].copy(),
            tuple(markers[first : self._next_marker]),
            self._file.gaps.get(start, 0),
        )

    def close(self) -> None:
        self._position = self._file.n_samples

    def _read_piece(self) -> tuple[Samples, StatusWords | None]:
        try:
            return self._file.read(self._piece_start, self._piece_stop)
        except (OSError, RuntimeError, ValueError, AssertionError) as error:
            raise InputError(
                f"{self.info.name} cannot be read after {self._piece_start / self.info.rate_hz:g} "
                f"s ({error}). Use another copy of it."
            ) from error

    def _wait(self, block_s: float, timeout_s: float) -> bool:
        """Sleep until the block's last sample would exist, unless that takes over `timeout_s`."""
        now_s = time.perf_counter()
        # After a pause, go on from here instead of racing to catch up.
        if self._due_s is None or now_s - self._due_s > block_s + 1:
            self._due_s = now_s
        wait_s = self._due_s + block_s - now_s
        time.sleep(min(max(wait_s, 0), timeout_s))
        if wait_s > timeout_s:
            return False
        self._due_s += block_s
        return True


def open_recording(
    path: Path | str,
    *,
    source: SourceSettings | None = None,
    speed: float | None = None,
    block_samples: int | None = None,
) -> RecordingSource:
    """Open a recording as a source."""
    return RecordingSource(read_recording(path, source), speed=speed, block_samples=block_samples)
