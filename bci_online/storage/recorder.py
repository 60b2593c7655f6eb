"""Copy the ring buffer to a BDF file, whatever the rest of the session does."""

import logging
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from bci_online.streaming.ring import Chunk, RingBuffer
from drivers.errors import RunError
from drivers.files.bdf_writer import BdfWriter
from drivers.source import Block, Marker, StreamInfo

log = logging.getLogger(__name__)

_SYNC_EVERY_S = 1.0
_WAIT_S = 0.1


class Recorder:
    """The job of the recorder thread. Its file counts samples from where the ring stood."""

    def __init__(self, path: Path, info: StreamInfo, ring: RingBuffer) -> None:
        self._ring, self._reader = ring, ring.reader()
        self._path = path
        self._first = ring.head
        self._unstored: list[range] = []
        self._early: list[Marker] = []  # whose place in the file is not known yet
        self._asked: deque[threading.Event] = deque()
        self._wake = threading.Event()
        self._has_ended = False
        try:
            self._writer = BdfWriter(path, info)
        except OSError as error:
            raise self._cannot_write(error) from error

    @property
    def unstored(self) -> int:
        """The samples that the disk was too slow for."""
        return self._reader.overruns

    def run(self) -> None:
        try:
            with self._writer, suppress(EOFError):
                self._copy()
        except OSError as error:
            raise self._cannot_write(error) from error
        finally:
            self._has_ended = True
            self._reader.close()

    def secure(self, patience_s: float) -> None:
        """Wait, on another thread, until the samples so far would survive a power cut."""
        self._asked.append(done := threading.Event())
        self._wake.set()
        deadline_s = time.perf_counter() + patience_s
        while not (self._has_ended or done.wait(0.02) or time.perf_counter() > deadline_s):
            pass

    def _copy(self) -> None:
        synced_s, most = time.perf_counter(), 4 * self._writer.record_samples
        while True:
            self._wake.wait(_WAIT_S)
            self._wake.clear()
            asked = [self._asked.popleft() for _ in range(len(self._asked))]
            head = self._ring.head
            while chunk := self._reader.read(0, at_most=most):
                self._write(chunk)
                if self._reader.position >= head:
                    break
            if asked or time.perf_counter() - synced_s >= _SYNC_EVERY_S:
                (self._writer.secure if asked else self._writer.sync)()
                synced_s = time.perf_counter()
            for done in asked:
                done.set()

    def _write(self, chunk: Chunk) -> None:
        if chunk.overrun:
            log.error("The disk fell behind: %d samples were not stored.", chunk.overrun)
            self._unstored.append(range(chunk.start - chunk.overrun, chunk.start))
        end, markers = chunk.start + chunk.data.shape[1], [*self._early, *chunk.markers]
        self._early = [marker for marker in markers if marker.sample >= end]
        placed = tuple(Marker(self._in_file(m.sample), m.text) for m in markers if m.sample < end)
        # The break between two parts of a session is no loss within this one.
        lost = chunk.overrun + (chunk.lost_before if chunk.start > self._first else 0)
        self._writer.write(Block(chunk.data, chunk.status, placed, lost))

    def _in_file(self, sample: int) -> int:
        """Samples that were not stored take no room, so their markers stand at the gap."""
        before = (min(max(sample - lost.start, 0), len(lost)) for lost in self._unstored)
        return sample - self._first - sum(before)

    def _cannot_write(self, error: OSError) -> RunError:
        return RunError(
            f"Cannot write {self._path} ({error.strerror or error}). What was recorded until "
            "now is whole. Free some disk space, then resume the session or start a new one."
        )
