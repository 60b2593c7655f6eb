"""Collect markers from LSL streams as they come and go, and place them on the sample axis."""

import logging
import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from drivers.live.sample_clock import SampleClock
from drivers.lsl.channels import declared_channels
from drivers.lsl.streams import ANSWER_S, DISCOVERY_S, FORGET_AFTER_S, ClockOffset, load_pylsl
from drivers.source import Marker

log = logging.getLogger(__name__)

_MARKER_TYPES = {"markers", "annotations"}  # the second is mne-lsl's player
_POLL_S = 0.1
_MOST_WAITING = 100_000
_START_SLACK_SAMPLES = 8
_OTHER_CLOCK_S = 6 * 3600.0


class _Heard(NamedTuple):
    time_s: float
    text: str
    arrived_s: float


class MarkerListener:
    """One thread finds streams and one waits on each, so the reader of samples never waits."""

    def __init__(self, names: tuple[str, ...] | None, source_id: str | None) -> None:
        """Take the stream with `source_id`, else those in `names`, else all marker streams."""
        self._pylsl = load_pylsl()
        self._names, self._source_id = names, source_id
        self._heard: deque[_Heard] = deque(maxlen=_MOST_WAITING)
        self._waiting: deque[_Heard] = deque(maxlen=_MOST_WAITING)
        self.news: deque[str] = deque(maxlen=1000)  # the texts, as soon as they arrive
        self._warned = False
        self._closing = threading.Event()
        self._listeners: dict[str, threading.Thread] = {}
        resolver = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        if source_id is None:
            # Join the streams that exist before the first sample, so that no marker is missed.
            time.sleep(DISCOVERY_S)
            streams = resolver.results()
            self._join(streams)
            for name in sorted(set(names or ()) - {stream.name() for stream in streams}):
                log.warning('Marker stream "%s" is not in view; it is taken when it is.', name)
        self._finder = threading.Thread(
            target=self._find, args=(resolver,), name="marker-finder", daemon=True
        )
        self._finder.start()

    def take(self, clock: SampleClock) -> tuple[Marker, ...]:
        """The markers whose samples were delivered. Others wait: a gap may precede them."""
        if not (self._heard or self._waiting) or clock.latest_s == -np.inf:
            return ()
        while self._heard:
            self._waiting.append(self._on_clock(self._heard.popleft(), clock))
        due = [each for each in self._waiting if clock.has_reached(each.time_s)]
        if due:
            later = [each for each in self._waiting if not clock.has_reached(each.time_s)]
            self._waiting = deque(later, _MOST_WAITING)
        due.sort(key=lambda each: each.time_s)
        placed = ((clock.sample_at(each.time_s), each.text) for each in due)
        # On joining a running experiment, a cue from before our first sample starts no trial.
        return tuple(
            Marker(max(sample, 0), text)
            for sample, text in placed
            if sample >= -_START_SLACK_SAMPLES or self._source_id is not None
        )

    def close(self) -> None:
        self._closing.set()
        self._finder.join()
        for listener in self._listeners.values():
            listener.join()

    def _on_clock(self, heard: _Heard, clock: SampleClock) -> _Heard:
        if abs(heard.time_s - clock.latest_s) < _OTHER_CLOCK_S:
            return heard
        if not self._warned:
            log.warning(
                "Markers and EEG are stamped by different clocks, so markers are placed by their "
                "arrival, which is less exact. Stamp both with LSL's local_clock()."
            )
            self._warned = True
        return heard._replace(time_s=clock.latest_s + heard.arrived_s - clock.advanced_at_s)

    def _wanted(self, stream: Any) -> bool:
        kind = stream.type().casefold()
        if kind == "decisions":
            return False
        if self._source_id is not None:
            return bool(stream.source_id() == self._source_id)
        return kind in _MARKER_TYPES if self._names is None else stream.name() in self._names

    def _find(self, resolver: Any) -> None:
        while not self._closing.wait(_POLL_S):
            self._join(resolver.results())

    def _join(self, streams: list[Any]) -> None:
        self._listeners = {uid: each for uid, each in self._listeners.items() if each.is_alive()}
        for stream in streams:
            if stream.uid() in self._listeners or not self._wanted(stream):
                continue
            try:
                inlet = self._pylsl.StreamInlet(stream, recover=False, as_numpy=True)
                labels = [channel.label for channel in declared_channels(inlet.info(ANSWER_S))]
                offset = ClockOffset(inlet, stream.hostname())
                inlet.open_stream(ANSWER_S)
            except RuntimeError:  # a stream stays in view for a moment after its end
                continue
            log.info('Taking markers from "%s" on %s.', stream.name(), stream.hostname())
            self._listeners[stream.uid()] = listener = threading.Thread(
                target=self._listen,
                args=(stream, inlet, labels, offset),
                name="markers",
                daemon=True,
            )
            listener.start()

    def _listen(self, stream: Any, inlet: Any, labels: list[str], offset: ClockOffset) -> None:
        # A sampled stream holds a level, in which only a change is an event.
        sampled = stream.nominal_srate() > 0 and inlet.np_dtype is not None
        previous: list[str] = []
        try:
            while not self._closing.is_set():
                values, stamp = inlet.pull_sample(_POLL_S)
                if stamp is None:
                    continue
                texts = _texts(values, labels)
                for text in texts:
                    if np.isfinite(stamp) and not (sampled and text in (*previous, "0")):
                        self._heard.append(_Heard(stamp + offset(), text, time.perf_counter()))
                        self.news.append(text)
                previous = texts
        except RuntimeError:
            log.info(
                'Marker stream "%s" has ended; it is taken again if it returns.', stream.name()
            )


def _texts(values: np.ndarray, labels: list[str]) -> list[str]:
    if values.dtype == object:
        texts = (value.decode("utf-8", errors="replace") for value in values)
        return [text for text in texts if text]
    if len(values) > 1:  # a channel for each kind of event
        return [labels[index] or str(index + 1) for index in np.flatnonzero(values)]
    return [f"{values.item():.15g}"]
