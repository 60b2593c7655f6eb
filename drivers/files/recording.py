"""A recording played as a stream."""

import bisect
import time
from pathlib import Path

from drivers.errors import InputError
from drivers.files.formats import SUFFIXES as SUFFIXES
from drivers.files.formats import read_recording as read_recording
from drivers.files.recording_file import RecordingFile
from drivers.source import Block, Samples, StatusWords, StreamInfo
from drivers.source_settings import SourceSettings

_PIECE_VALUES = 1 << 19  # read from disk at a time
_BLOCKS_PER_SECOND = 128  # as ActiView sends them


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
