"""A preallocated ring of samples with one writer and independent readers."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.source import Block, Marker, StreamInfo

_LENGTH_S = 30
_BYTES_RANGE = (16 << 20, 256 << 20)
_MAX_WAITING_MARKERS = 100_000


@dataclass(frozen=True, kw_only=True)
class Chunk(Block):
    """A block with its place in the stream. A gap can lie only at its start."""

    start: int  # the absolute index of its first sample
    overrun: int = 0  # samples just before it that were overwritten before this reader came
    received_s: NDArray[np.float64]  # when each sample arrived, by `time.perf_counter`


class RingBuffer:
    """Holds the newest 30 s of a stream, but no less than 16 and no more than 256 MiB."""

    def __init__(self, info: StreamInfo, *, capacity: int | None = None) -> None:
        n_channels = len(info.channels)
        fewest, most = (size // (4 * n_channels + 12) for size in _BYTES_RANGE)
        self.capacity = capacity or min(max(int(_LENGTH_S * info.rate_hz), fewest), most)
        self.head = 0  # samples written so far
        self.closed = False
        # A sample's channels lie together, as on the wire. `full` touches every page now.
        self._data = np.full((self.capacity, n_channels), 0, np.float32)
        self._status = np.full(self.capacity, 0, np.int32) if info.has_status else None
        self._received_s = np.full(self.capacity, 0.0)
        self._lock = threading.Lock()
        self._room = threading.Condition(self._lock)
        self._readers: list[Reader] = []

    def reader(self, *, lossless: bool = False) -> "Reader":
        """Start reading from now on. The writer waits for a `lossless` reader, and no other."""
        with self._lock:
            self._readers.append(Reader(self, lossless))
            return self._readers[-1]

    def write(self, block: Block) -> None:
        received_s = time.perf_counter()
        length = block.data.shape[1]
        with self._lock:
            for reader in self._readers:
                reader._markers.extend(block.markers)
                if block.lost_before:
                    reader._gaps.append((self.head, block.lost_before))
            done = 0
            while True:
                at = self.head % self.capacity
                count = min(length - done, self.capacity - at, self._free())
                self._data[at : at + count] = block.data[:, done : done + count].T
                if self._status is not None and block.status is not None:
                    self._status[at : at + count] = block.status[done : done + count]
                self._received_s[at : at + count] = received_s
                self.head += count
                done += count
                for reader in self._readers:
                    if reader._is_ready():
                        reader._ready.notify()
                if done == length or self.closed:
                    return
                self._room.wait_for(lambda: self._free() or self.closed)

    def spare_samples(self) -> float:
        """Return how many more samples can come before a reader needs one at once."""
        with self._lock:
            return min((reader.due for reader in self._readers), default=math.inf) - self.head

    def close(self) -> None:
        """End the stream. Readers still get what they have not read."""
        with self._lock:
            self.closed = True
            self._room.notify_all()
            for reader in self._readers:
                reader._ready.notify()

    def _free(self) -> int:
        unread = (self.head - reader.position for reader in self._readers if reader._lossless)
        return self.capacity - max(unread, default=0)

    def _copy(self, array: NDArray, start: int, stop: int) -> NDArray:
        at = start % self.capacity
        end = at + stop - start
        if end <= self.capacity:
            return array[at:end].copy()
        return np.concatenate([array[at:], array[: end - self.capacity]])


class Reader:
    """One consumer's place in the ring. It counts the samples that it was too slow for."""

    def __init__(self, ring: RingBuffer, lossless: bool) -> None:
        self.position = ring.head
        self.overruns = 0
        self.due: float = math.inf  # the first position that its owner may need without delay
        self._ring = ring
        self._lossless = lossless
        self._wanted = 1
        self._ready = threading.Condition(ring._lock)
        self._markers: deque[Marker] = deque(maxlen=_MAX_WAITING_MARKERS)
        self._gaps: deque[tuple[int, int]] = deque()

    @property
    def unread(self) -> int:
        return self._ring.head - self.position

    def read(
        self, timeout_s: float, *, at_least: int = 1, at_most: int | None = None
    ) -> Chunk | None:
        """Wait for `at_least` samples or a marker; on time-out return what there is, or None.

        Raises EOFError once the ring is closed and everything has been read.
        """
        ring = self._ring
        with ring._lock:
            self._wanted = min(at_least, ring.capacity // 2)
            self._ready.wait_for(self._is_ready, timeout_s)
            if ring.head == self.position and not self._markers:
                if ring.closed:
                    raise EOFError
                return None
            start = max(self.position, ring.head - ring.capacity)
            stop = min(ring.head, start + (at_most or ring.capacity))
            lost = 0
            while self._gaps and self._gaps[0][0] <= start < stop:
                lost += self._gaps.popleft()[1]
            if self._gaps:
                stop = min(stop, self._gaps[0][0])
            received_s = ring._copy(ring._received_s, start, stop)
            if self._lossless:  # samples that wait for their reader are not late
                received_s[:] = time.perf_counter()
                ring._room.notify()
            chunk = Chunk(
                ring._copy(ring._data, start, stop).T,
                None if ring._status is None else ring._copy(ring._status, start, stop),
                tuple(self._markers),
                lost,
                start=start,
                overrun=start - self.position,
                received_s=received_s,
            )
            self._markers.clear()
            self.overruns += chunk.overrun
            self.position = stop
            return chunk

    def close(self) -> None:
        """Stop reading, and stop holding the writer back."""
        with self._ring._lock:
            if self in self._ring._readers:
                self._ring._readers.remove(self)
            self._ring._room.notify()

    def _is_ready(self) -> bool:
        ring = self._ring
        return ring.head - self.position >= self._wanted or bool(self._markers) or ring.closed
