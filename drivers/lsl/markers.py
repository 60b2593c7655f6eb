"""Collect markers from LSL streams as they come and go."""

import logging
import math
import threading
import time
from collections import deque
from typing import Any, NamedTuple

from drivers.errors import InputError
from drivers.lsl.streams import (
    ANSWER_S,
    DISCOVERY_S,
    FORGET_AFTER_S,
    ClockOffset,
    describe,
    load_pylsl,
)
from drivers.reader.choice import holds_markers, is_our_output, is_signal
from drivers.reader.description import Description
from drivers.reader.marker_texts import MarkerTexts
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

MOST_WAITING = 100_000

_POLL_S = 0.1


class Heard(NamedTuple):
    time_s: float  # its stamp, brought to `time.perf_counter`
    text: str
    arrived_s: float
    stream: str


class MarkerListener:
    """One thread finds streams and one waits on each, so the reader of samples never waits."""

    def __init__(self, settings: SourceSettings, source_id: str | None) -> None:
        """Take the stream with `source_id`, or else those that `settings.markers` selects."""
        self.heard: deque[Heard] = deque(maxlen=MOST_WAITING)
        self._pylsl = load_pylsl()
        self._settings, self._source_id = settings, source_id
        self._closing = threading.Event()
        self._listeners: dict[str, threading.Thread] = {}
        self._passed_over: set[str] = set()
        resolver = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        if source_id is None:
            # Join the streams that exist before the first sample, so that no marker is missed.
            time.sleep(DISCOVERY_S)
            streams = resolver.results()
            try:
                self._join(streams)
            except InputError:
                self._closing.set()
                raise
            for name in () if isinstance(settings.markers, bool) else settings.markers:
                if not any(holds_markers(describe(stream), [name]) for stream in streams):
                    log.warning('Marker stream "%s" is not in view; it is taken when it is.', name)
        self._finder = threading.Thread(
            target=self._find, args=(resolver,), name="marker-finder", daemon=True
        )
        self._finder.start()

    def close(self) -> None:
        self._closing.set()
        self._finder.join()
        for listener in self._listeners.values():
            listener.join()

    def _wanted(self, stream: Description) -> bool:
        if self._source_id is not None:
            return stream.source_id == self._source_id and not is_our_output(stream)
        if holds_markers(stream, self._settings.markers):
            return True
        if self._settings.markers is True and not (is_signal(stream) or is_our_output(stream)):
            log.warning("%s is left out. If it holds markers, name it in source.markers.", stream)
        return False

    def _find(self, resolver: Any) -> None:
        while not self._closing.wait(3 * _POLL_S if self._listeners else _POLL_S):
            try:
                self._join(resolver.results())
            except InputError as error:
                log.error("%s", error)

    def _join(self, streams: list[Any]) -> None:
        self._listeners = {uid: each for uid, each in self._listeners.items() if each.is_alive()}
        self._passed_over &= {stream.uid() for stream in streams}
        for stream in streams:
            if (uid := stream.uid()) in self._listeners or uid in self._passed_over:
                continue
            self._passed_over.add(uid)
            if not self._wanted(describe(stream)):
                continue
            try:
                inlet = self._pylsl.StreamInlet(stream, recover=False, as_numpy=True)
                described = describe(inlet.info(ANSWER_S))
                texts = MarkerTexts(described, self._settings.marker_channel)
                offset = ClockOffset(inlet, described.hostname)
                inlet.open_stream(ANSWER_S)
            except RuntimeError:  # a stream stays in view for a moment after its end
                self._passed_over.discard(uid)
                continue
            self._passed_over.discard(uid)
            log.info('Taking markers from "%s" on %s.', described.name, described.hostname)
            self._listeners[uid] = listener = threading.Thread(
                target=self._listen,
                args=(described, inlet, texts, offset),
                name="markers",
                daemon=True,
            )
            listener.start()

    def _listen(
        self, stream: Description, inlet: Any, texts: MarkerTexts, offset: ClockOffset
    ) -> None:
        name = f'"{stream.name}" on {stream.hostname}'
        try:
            while not self._closing.is_set():
                values, stamp = inlet.pull_sample(_POLL_S)
                if stamp is None:
                    continue
                now_s = time.perf_counter()
                stamp_s = stamp + offset() if math.isfinite(stamp) else now_s
                for (time_s, arrived_s), text in texts.read(values, stamp_s, (stamp_s, now_s)):
                    self.heard.append(Heard(time_s, text, arrived_s, name))
        except RuntimeError:
            log.info('Marker stream "%s" has ended; it is taken again if it returns.', stream.name)
