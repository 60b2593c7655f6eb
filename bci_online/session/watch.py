"""What the supervisor reads from the stream: events, cues, lost codes, the amplifier's state."""

import logging
import math
import sys
from collections import deque
from contextlib import suppress
from itertools import compress

from bci_online.config.schema import Config
from bci_online.session.reconcile import Reconciler
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.events import Event, EventDetector
from bci_online.streaming.ring import Chunk, Reader
from drivers.biosemi.status import AmplifierState, decode_status
from drivers.source import StreamInfo

log = logging.getLogger(__name__)

# Without a cue, the operator is told this long after the first event, or after the start.
_AFTER_EVENT_S, _AFTER_START_S = 3.0, 10.0
_CMS = "CMS is out of range. Check the CMS and DRL electrodes."
_NO_EVENTS = "Start the experiment, and check the trigger cable and source.markers."
_BATTERY = "The amplifier's battery is low."


class Watch:
    """Polled from the supervisor's loop, so it works with or without a decoder."""

    def __init__(
        self,
        reader: Reader,
        info: StreamInfo,
        config: Config,
        reconciler: Reconciler,
        *,
        expects_cues: bool = True,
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
        self._rate_hz = info.rate_hz
        self._hint_at = (
            reader.position + _AFTER_START_S * info.rate_hz if expects_cues else math.inf
        )
        self._hint = ""
        self._hinted_events = 0

    @property
    def alarms(self) -> tuple[str, ...]:
        """What is wrong now, the worst first."""
        state = self.amplifier
        found = (state and not state.cms_in_range, self._hint, state and state.battery_low)
        return tuple(compress((_CMS, self._hint, _BATTERY), found))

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
        self._look_for_cues(position)

    def _look_for_cues(self, position: int) -> None:
        cues, events = self.cues, self.cues.seen.total()
        if (cues.count and cues.labels_seen) or self._detector.has_own_stimulus:
            self._hint = ""
            return
        # The list is given again each time that ten times as many events have come.
        if self._hint_at < math.inf and events > 10 * self._hinted_events:
            self._hint_at = min(self._hint_at, position + _AFTER_EVENT_S * self._rate_hz)
        if position >= self._hint_at:
            mend = "Set [events.classes]." if events else _NO_EVENTS
            self._hint = str(cues.refusal("No cues so far", "the stream", mend))
            self._hint_at, self._hinted_events = sys.maxsize, events
            log.warning("%s", self._hint)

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
                log.warning(_CMS)
            if now and now.battery_low and not (before and before.battery_low):
                log.warning(_BATTERY)
            self.amplifier = now
