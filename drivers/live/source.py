"""Live sources: a link to a peer, kept up by a watchdog, with its gaps and markers."""

import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.amplifier import Amplifier, Chunk
from drivers.errors import InputError
from drivers.live.gaps import GapFinder, last_time_s
from drivers.live.sample_clock import SampleClock
from drivers.lsl.markers import MarkerListener
from drivers.source import Block, StreamInfo
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

_SILENCE_S = 1.5
_WAKE_S = 0.05  # with no samples arriving, how often markers and the watchdog are looked at
_ATTEMPT_S = 2.0
_RETRY_S = 0.5
_REST_S = 0.05
_BRISK = 1.2  # times real time: beyond it, a stream is a backlog or a fast mock


def open_source(
    settings: SourceSettings,
    *,
    marker_source_id: str | None = None,
    cues: Mapping[str, str] | None = None,
    is_cue: Callable[[str], bool] | None = None,
) -> "LiveSource":
    """Connect to the configured amplifier.

    Markers come from the LSL stream with `marker_source_id`, which may start later, or else from
    the streams that `settings.markers` selects.
    """
    markers = _listen_for_markers(settings, marker_source_id)
    connect = partial(_connect, settings, cues or {})
    try:
        return LiveSource(connect(settings.connect_timeout_s), connect, markers)
    except BaseException:
        if markers:
            markers.close()
        raise


def _connect(settings: SourceSettings, cues: Mapping[str, str], timeout_s: float) -> Amplifier:
    keys = settings.model_copy(update={"connect_timeout_s": timeout_s}).part_settings
    deadline_s = time.perf_counter() + timeout_s
    while True:
        try:
            link = settings.part(keys)
            link.expect(cues)
            return link
        except OSError as error:
            if time.perf_counter() + _RETRY_S >= deadline_s:
                raise InputError(f"Cannot reach the source {settings.kind}: {error}") from error
        time.sleep(_RETRY_S)


def _listen_for_markers(settings: SourceSettings, source_id: str | None) -> MarkerListener | None:
    if source_id is None and not settings.markers:
        return None
    names = None if isinstance(settings.markers, bool) else settings.markers
    try:
        return MarkerListener(names, source_id)
    except InputError as error:
        if names or source_id or settings.part.stamped:
            raise
        log.warning("Only Status will carry events. %s", error)
        return None


class LiveSource:
    """A Source that outlives its peer. `connected` is false while the peer is silent or away."""

    def __init__(
        self, link: Amplifier, connect: Callable[[float], Amplifier], markers: MarkerListener | None
    ) -> None:
        self.info = _info_of(link)
        self.connected = True
        self._link: Amplifier | None = link
        self._connect = connect
        self._markers = markers
        self._gaps = GapFinder(self.info.rate_hz, stamped=link.stamped)
        self._clock = SampleClock(self.info.rate_hz, stamped=link.stamped)
        self._ready: deque[tuple[Chunk, int]] = deque()
        self._offset_s = 0.0
        self._heard_s = time.perf_counter()
        self._ahead_s = 0.0  # signal that came sooner than `_BRISK` allows
        self._resuming = False
        self._refusal = ""
        self._returned: queue.SimpleQueue[Amplifier] = queue.SimpleQueue()
        self._reconnecting: threading.Thread | None = None
        self._closing = threading.Event()

    def read(self, timeout_s: float) -> Block | None:
        deadline_s = time.perf_counter() + timeout_s
        left_s = timeout_s
        while True:
            if not self._ready:
                self._receive(max(min(left_s, _WAKE_S), 0.0))
            if self._ready:
                return self._deliver(*self._ready.popleft())
            if self._markers and (markers := self._markers.take(self._clock)):
                data = np.empty((len(self.info.channels), 0), np.float32)
                return Block(data, np.empty(0, np.int32) if self.info.has_status else None, markers)
            if (left_s := deadline_s - time.perf_counter()) <= 0:
                return None

    def rest(self, spare_s: float) -> None:
        """Let samples gather, given that nobody waits for the next `spare_s` of signal.

        Waking for each block costs more than the rest of a session together. Samples without
        stamps are never left waiting: their time of arrival is their only clock.
        """
        is_steady = not self._ready and self._ahead_s < 2 * _REST_S
        if self._link and self._link.stamped and is_steady and spare_s > 3 * _REST_S:
            time.sleep(_REST_S)

    def close(self) -> None:
        self._closing.set()
        self.connected = False
        if self._markers:
            self._markers.close()
        if self._reconnecting:
            self._reconnecting.join()
        if not self._returned.empty():
            self._returned.get().close()
        if self._link:
            self._link.close()
            self._link = None

    def _receive(self, timeout_s: float) -> None:
        if self._link is None:
            try:
                self._link = self._returned.get(timeout=timeout_s)
            except queue.Empty:
                return
            self._gaps = GapFinder(self.info.rate_hz, stamped=self._link.stamped)
            return
        try:
            while self._markers and self._markers.news:
                self._link.hear(self._markers.news.popleft())
            chunk = self._link.receive(timeout_s)
        except ConnectionError as error:
            if not self._resuming:
                log.warning("Lost %s: %s. Reconnecting.", self.info.name, error)
            self._reconnect(self._link, pause_s=_RETRY_S if self._resuming else 0.0)
            return
        except InputError as error:
            if not self._resuming:
                raise
            # None of its samples were delivered, so the session can wait for the operator.
            self._refuse(str(error))
            self._reconnect(self._link, pause_s=_RETRY_S)
            return
        now_s = time.perf_counter()
        if chunk is not None:
            if chunk.times is None:
                chunk = chunk._replace(times=now_s)
            left_s = min(max(self._ahead_s - _BRISK * (now_s - self._heard_s), 0.0), 1.0)
            self._ahead_s = left_s + chunk.data.shape[1] / self.info.rate_hz
            self._heard_s, self._offset_s = now_s, self._link.clock_offset_s()
            if not self.connected:
                log.info("Samples from %s are arriving again.", self.info.name)
                self.connected, self._refusal = True, ""
        elif self.connected and now_s - self._heard_s > _SILENCE_S:
            log.warning("No samples from %s for %.1f s.", self.info.name, now_s - self._heard_s)
            self.connected = False
        if chunk is not None and self._link.counts_losses:
            self._enqueue([(chunk, chunk.lost)])
        else:
            self._enqueue(self._gaps.feed(chunk, now_s))

    def _enqueue(self, pieces: list[tuple[Chunk, int]]) -> None:
        if self._resuming and pieces:
            self._resuming = False
            chunk, _ = pieces[0]
            pieces[0] = chunk, self._lost_while_away(chunk)
        self._ready.extend(pieces)

    def _deliver(self, chunk: Chunk, lost: int) -> Block:
        time_s = last_time_s(chunk) + self._offset_s
        self._clock.advance(chunk.data.shape[1], time_s, after_gap=lost > 0)
        markers = self._markers.take(self._clock) if self._markers else ()
        return Block(chunk.data, chunk.status, markers, lost)

    def _lost_while_away(self, chunk: Chunk) -> int:
        if self._clock.latest_s == -math.inf:
            return 1
        away_s = last_time_s(chunk) + self._offset_s - self._clock.latest_s
        if not 0 < away_s < math.inf:  # the peer's stamps began anew
            away_s = time.perf_counter() - self._clock.advanced_at_s
        return max(1, round(away_s * self.info.rate_hz) - chunk.data.shape[1])

    def _reconnect(self, link: Amplifier, pause_s: float) -> None:
        self._enqueue(self._gaps.flush())
        self._link, self.connected, self._resuming = None, False, True
        link.close()
        # Connecting can take seconds, which `read` does not have.
        self._reconnecting = threading.Thread(
            target=self._await_peer, args=(pause_s,), name="reconnect", daemon=True
        )
        self._reconnecting.start()

    def _await_peer(self, pause_s: float) -> None:
        while not self._closing.wait(pause_s):
            pause_s = _RETRY_S
            try:
                link = self._connect(_ATTEMPT_S)
            except InputError as error:
                self._refuse(str(error), logging.WARNING)
                continue
            if _info_of(link) == self.info:
                self._returned.put(link)
                return
            link.close()
            self._refuse(f"{_change(self.info, link.info)} Restore it, or start a new session.")

    def _refuse(self, reason: str, level: int = logging.ERROR) -> None:
        if reason != self._refusal:
            log.log(level, "Still waiting for %s. %s", self.info.name, reason)
        self._refusal = reason


def _info_of(link: Amplifier) -> StreamInfo:
    return replace(link.info, simulated=link.simulated or link.info.simulated)


def _change(was: StreamInfo, now: StreamInfo) -> str:
    if now.name != was.name:
        return f"Only {now.name} matches now."
    if now.rate_hz != was.rate_hz:
        return f"It returned at {now.rate_hz:g} Hz, but the session began at {was.rate_hz:g} Hz."
    return (
        f"It returned with other channels: {len(now.channels) + now.has_status} where the "
        f"session began with {len(was.channels) + was.has_status}, or labelled differently."
    )
