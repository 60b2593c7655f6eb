"""Move a source's samples into the ring buffer."""

import logging
import threading

from bci_online.streaming.ring import RingBuffer
from drivers.files.bdf_format import as_stored
from drivers.live.source import LiveSource
from drivers.source import Block, Source

log = logging.getLogger(__name__)

_POLL_S = 0.1


class Acquisition:
    """The job of the acquisition thread.

    With `to_be_stored`, samples are first rounded to what the recording will hold, so that a
    replay of it gives the same decisions.
    """

    def __init__(self, source: Source, ring: RingBuffer, *, to_be_stored: bool) -> None:
        self.samples_lost = 0
        self.gaps = 0
        self._flowing = threading.Event()
        self._flowing.set()
        self._source = source
        self._ring = ring
        self._to_be_stored = to_be_stored
        self._stopping = False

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
                elif block := self._source.read(_POLL_S):
                    self._store(block)
                    if isinstance(self._source, LiveSource):
                        self._source.rest(self._ring.spare_samples() / self._source.info.rate_hz)
        except EOFError:
            pass
        finally:
            self._ring.close()

    def _store(self, block: Block) -> None:
        if block.lost_before:
            self.gaps += 1
            self.samples_lost += block.lost_before
            at_s = self._ring.head / self._source.info.rate_hz
            log.warning("Gap at %.1f s: %d samples were lost.", at_s, block.lost_before)
        if self._to_be_stored:
            block = Block(as_stored(block.data), block.status, block.markers, block.lost_before)
        self._ring.write(block)
