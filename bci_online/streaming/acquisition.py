"""Move a source's samples, and the session's actions, into the ring buffer."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bci_online.streaming.actions import Action, action_of, from_outside, join_gap
from bci_online.streaming.ring import RingBuffer
from drivers.files.bdf_format import as_stored
from drivers.live.source import LiveSource
from drivers.source import Block, Marker, Source

log = logging.getLogger(__name__)

_POLL_S = 0.1
_GAPS_TOLD = 5  # one by one; a wireless amplifier may lose packets all day
_TOTAL_EVERY_S = 30.0


class Acquisition:
    """The job of the acquisition thread.

    `live` samples are first rounded to what the recording will hold, so that a replay of it gives
    the same decisions, and no marker among them can pass for an action. `hear` gets each block,
    and the index of its first sample, before any reader does.
    """

    def __init__(
        self,
        source: Source,
        ring: RingBuffer,
        *,
        live: bool,
        hear: Callable[[Block, int], None] | None = None,
    ) -> None:
        self.samples_lost = 0
        self.gaps = 0
        self.heard_s = math.inf  # when samples last came, by `time.perf_counter`
        self._flowing = threading.Event()
        self._flowing.set()
        self._source, self._ring = source, ring
        self._live, self._hear = live, hear
        self._first = ring.head  # beyond 0 in a resumed session
        self._actions: deque[tuple[str, Any]] = deque()
        self._marks: deque[Marker] = deque()
        self._told_s = -math.inf
        self._stopping = False

    def act(self, name: str, value: Any = None) -> None:
        """Put an action before the next sample. Any thread may."""
        self._actions.append((name, value))

    def mark(self, marker: Marker) -> None:
        """Add a marker of the session's own, for a sample that has passed."""
        self._marks.append(marker)

    def hold(self, held: bool) -> None:
        """Leave the source unread, which only a recording can bear."""
        (self._flowing.clear if held else self._flowing.set)()

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        try:
            while not self._stopping:
                if not self._flowing.is_set():
                    self._flowing.wait(_POLL_S)
                elif (block := self._source.read(_POLL_S)) and not self._ring.closed:
                    self._store(block)
                    if isinstance(self._source, LiveSource):
                        self._source.rest(self._ring.spare_samples() / self._source.info.rate_hz)
        except EOFError:
            pass
        finally:
            self._ring.close()

    def _store(self, block: Block) -> None:
        head, markers, lost = self._ring.head, block.markers, block.lost_before
        if self._live and markers:
            markers = tuple(
                from_outside(Marker(max(m.sample, 0) + self._first, m.text)) for m in markers
            )
        if lost and not any(a.name == "part" for a in filter(None, map(action_of, markers))):
            self._count_gap(lost)
        if block.data.shape[1]:
            self.heard_s = time.perf_counter()
            waiting = [self._actions.popleft() for _ in range(len(self._actions))]
            markers = (*(Action(head, *action).marker() for action in waiting), *markers)
            markers += tuple(self._marks.popleft() for _ in range(len(self._marks)))
            if 0 < head == self._first:
                lost = join_gap(self._source.info.rate_hz)
        data = as_stored(block.data) if self._live else block.data
        block = replace(block, data=data, markers=markers, lost_before=lost)
        if self._hear:
            self._hear(block, head)
        self._ring.write(block)

    def _count_gap(self, lost: int) -> None:
        self.gaps += 1
        self.samples_lost += lost
        rate_hz, now_s = self._source.info.rate_hz, time.perf_counter()
        if self.gaps <= _GAPS_TOLD or lost > rate_hz:
            log.warning("Gap at %.1f s: %d samples were lost.", self._ring.head / rate_hz, lost)
        elif now_s - self._told_s >= _TOTAL_EVERY_S:
            self._told_s = now_s
            log.warning("%d samples were lost so far, in %d gaps.", self.samples_lost, self.gaps)
