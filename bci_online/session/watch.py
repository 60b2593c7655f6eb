"""What the supervisor reads from the stream: events, cues, lost codes, the amplifier's state."""

import logging
from collections import deque
from contextlib import suppress

from bci_online.config.schema import Config
from bci_online.session.reconcile import Reconciler
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.events import Event, EventDetector
from bci_online.streaming.ring import Chunk, Reader
from drivers.biosemi.status import AmplifierState, decode_status
from drivers.source import StreamInfo

log = logging.getLogger(__name__)

_HINT_AFTER_EVENTS = 20


class Watch:
    """Polled from the supervisor's loop, so it works with or without a decoder."""

    def __init__(
        self, reader: Reader, info: StreamInfo, config: Config, reconciler: Reconciler
    ) -> None:
        self.events: deque[Event] = deque(maxlen=500)
        self.cue: str | None = None
        self.trials_ended = 0
        self.amplifier: AmplifierState | None = None
        self.reconciler = reconciler
        self._reader = reader
        self._classes = tuple(config.events.classes)
        self._end = round(config.trial.window[1] * info.rate_hz)
        self._detector = EventDetector(config.events)
        self.cues = CueQueue(config.events, self._classes, config.trial.window, info.rate_hz)
        self._hinted = False

    def poll(self, head: int) -> None:
        """Read up to the ring's `head`."""
        with suppress(EOFError):
            while chunk := self._reader.read(0):
                self._take(chunk)
                if self._reader.position >= head:
                    break
        position = self._reader.position
        self.reconciler.judge(position)
        while (sample := self.cues.next_sample) is not None and sample + self._end <= position:
            self.trials_ended += self.cues.pop() is not None
        if not (self._hinted or self.cues.count) and self.cues.seen.total() >= _HINT_AFTER_EVENTS:
            self._hinted = True
            log.warning("%s", self.cues.refusal("No cues so far", "the stream"))

    def _take(self, chunk: Chunk) -> None:
        after_gap = bool(chunk.lost_before or chunk.overrun)
        for event in self._detector.push(chunk, chunk.start, after_gap=after_gap):
            self.events.append(event)
            self.cues.add(event)
            self.reconciler.add(event)
        if self.cues.last_label is not None:
            self.cue = self._classes[self.cues.last_label]
        if chunk.status is not None and len(chunk.status):
            before, now = self.amplifier, decode_status(chunk.status[-1])
            if now and not now.cms_in_range and (before is None or before.cms_in_range):
                log.warning("CMS is out of range. Check the CMS and DRL electrodes.")
            if now and now.battery_low and not (before and before.battery_low):
                log.warning("The amplifier's battery is low.")
            self.amplifier = now
