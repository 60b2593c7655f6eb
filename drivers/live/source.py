"""Live sources: a link to a peer, kept up by a watchdog, with its gaps and markers."""

import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.amplifier import Amplifier
from drivers.errors import InputError
from drivers.live.parts import STUCK_S, checked, close_link, connect_to
from drivers.live.placing import MarkerPlacer
from drivers.live.timing import Timed, Timing
from drivers.lsl.markers import MarkerListener
from drivers.lsl.streams import load_pylsl
from drivers.source import Block, Marker, StreamInfo
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

_SILENCE_S = 1.5
_WAKE_S = 0.05  # with no samples arriving, how often markers and the watchdog are looked at
_FIRST_SAMPLE_S = 0.5  # how long opening waits for stamps from which to check the rate
_ATTEMPT_S = 2.0
_RETRY_S = 0.5
_REST_S = 0.1
_LEAST_REST_S = _MARGIN_S = 0.04  # the margin is left between waking and the next decision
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
    the streams that `settings.markers` selects. `cues` gives the class of each code, and `is_cue`
    tells cues from other markers.
    """
    # A session's own stimulus, or streams that the user named, are no rivals for the cues.
    is_cue = is_cue if marker_source_id is None and settings.markers is True else None
    connect = partial(connect_to, settings, cues or {})
    with ExitStack() as stack:
        if markers := _listen_for_markers(settings, marker_source_id):
            stack.callback(markers.close)
        source = LiveSource(connect(settings.connect_timeout_s), connect, markers, settings)
        stack.pop_all()
        stack.callback(source.close)
        source.settle(is_cue, keeps_early=marker_source_id is not None)
        stack.pop_all()
    return source


def _listen_for_markers(settings: SourceSettings, source_id: str | None) -> MarkerListener | None:
    if source_id is None and not settings.markers:
        return None
    try:
        load_pylsl()
    except InputError as error:
        if settings.markers is not True or source_id or settings.part.stamped:
            raise
        log.warning("Only Status will carry events. %s", error)
        return None
    return MarkerListener(settings, source_id)


class LiveSource:
    """A Source that outlives its peer."""

    def __init__(
        self,
        link: Amplifier,
        connect: Callable[[float], Amplifier],
        markers: MarkerListener | None,
        settings: SourceSettings,
    ) -> None:
        self.info = self._declared = _info_of(link)
        self._connected = True
        self._link: Amplifier | None = link
        self._connect = connect
        self._markers = markers
        self._timing = Timing(
            self.info.name,
            self.info.rate_hz,
            settings,
            stamped=link.stamped,
            exact=link.counts_losses,
        )
        self._placer = MarkerPlacer(self._timing, None, keeps_early=False)
        self._ready: deque[Timed] = deque()
        self._own_markers: list[Marker] = []  # those that the amplifier placed itself
        self._heard_s = time.perf_counter()
        self._asked_s = math.inf  # since when `receive` has been running
        self._ahead_s = 0.0  # signal that came sooner than `_BRISK` allows
        self._resuming = False
        self._refusal = ""
        self._returned: queue.SimpleQueue[Amplifier] = queue.SimpleQueue()
        self._reconnecting: threading.Thread | None = None
        self._closing = threading.Event()

    @property
    def connected(self) -> bool:
        """False while the peer is silent or away, and while a part hangs in `receive`."""
        return self._connected and time.perf_counter() < self._asked_s + _SILENCE_S

    def settle(self, is_cue: Callable[[str], bool] | None, *, keeps_early: bool) -> None:
        """Let the first stamps correct the rate in `info`. Their samples are kept for `read`."""
        timing = self._timing
        deadline_s = time.perf_counter() + _FIRST_SAMPLE_S
        while timing.pace is None and (timing.received or time.perf_counter() < deadline_s):
            self._receive(_WAKE_S)
        timing.rate_is_fixed = True
        self.info = replace(self.info, rate_hz=timing.rate_hz)
        waiting = self._placer.waiting
        self._placer = MarkerPlacer(timing, is_cue, keeps_early=keeps_early)
        self._placer.waiting = waiting

    def read(self, timeout_s: float) -> Block | None:
        deadline_s = time.perf_counter() + timeout_s
        left_s = timeout_s
        while True:
            if not self._ready:
                self._receive(max(min(left_s, _WAKE_S), 0.0))
            self._hear_markers()
            markers = (*self._own_markers, *self._placer.take())
            self._own_markers.clear()
            if self._ready:
                chunk, lost, measured_s = self._ready.popleft()
                age_s = max(time.perf_counter() - measured_s, 0.0)
                return Block(chunk.data, chunk.status, markers, lost, age_s)
            if markers:
                data = np.empty((len(self.info.channels), 0), np.float32)
                return Block(data, np.empty(0, np.int32) if self.info.has_status else None, markers)
            if (left_s := deadline_s - time.perf_counter()) <= 0:
                return None

    def rest(self, spare_s: float) -> None:
        """Let samples gather, given that nobody waits for the next `spare_s` of signal.

        Waking for each block costs more than the rest of a session together. Samples without
        stamps on our clock are never left waiting: their time of arrival is their only clock.
        """
        rest_s = min(_REST_S, spare_s - _MARGIN_S)
        is_steady = not self._ready and self._ahead_s < 2 * _REST_S
        if self._timing.delay.is_our_clock and is_steady and rest_s > _LEAST_REST_S:
            time.sleep(rest_s)

    def close(self) -> None:
        self._closing.set()
        self._connected = False
        if self._markers:
            self._markers.close()
        if self._reconnecting:
            self._reconnecting.join(STUCK_S)
        if not self._returned.empty():
            close_link(self._returned.get())
        if self._link:
            close_link(self._link)
            self._link = None

    def _hear_markers(self) -> None:
        while self._markers and self._markers.heard:
            self._placer.waiting.append(heard := self._markers.heard.popleft())
            if self._link:
                try:
                    self._link.hear(heard.text)
                except Exception as error:
                    self._refuse(f"It failed on a marker: {error!r}")

    def _receive(self, timeout_s: float) -> None:
        if self._link is None:
            with suppress(queue.Empty):
                self._link = self._returned.get(timeout=timeout_s)
            return
        try:
            self._asked_s = time.perf_counter()
            chunk = checked(self._link.receive(timeout_s), self._link)
            offset_s = self._link.clock_offset_s() if chunk else 0.0
        except InputError as error:
            if not self._resuming:
                raise
            # None of its samples were delivered, so the session can wait for the operator.
            self._refuse(str(error))
            self._reconnect(self._link, pause_s=_RETRY_S)
            return
        except (Exception, SystemExit) as error:  # this costs the connection, and no more
            if not self._resuming:
                cause = str(error) if isinstance(error, OSError) else repr(error)
                log.warning("Lost %s: %s. Reconnecting.", self.info.name, cause)
            self._reconnect(self._link, pause_s=_RETRY_S if self._resuming else 0.0)
            return
        finally:
            self._asked_s = math.inf
        now_s = time.perf_counter()
        if chunk is not None:
            first = self._timing.received
            self._own_markers += [Marker(first + at, str(text)) for at, text in chunk.markers]
            chunk = chunk if chunk.data.shape[1] else None
        if chunk is not None:
            left_s = min(max(self._ahead_s - _BRISK * (now_s - self._heard_s), 0.0), 1.0)
            self._ahead_s = left_s + chunk.data.shape[1] / self.info.rate_hz
            self._heard_s, self._resuming = now_s, False
            if not self._connected:
                log.info("Samples from %s are arriving again.", self.info.name)
                self._connected, self._refusal = True, ""
        elif self._connected and now_s - self._heard_s > _SILENCE_S:
            log.warning("No samples from %s for %.1f s.", self.info.name, now_s - self._heard_s)
            self._connected = False
        self._ready += self._timing.feed(chunk, now_s, offset_s)

    def _reconnect(self, link: Amplifier, pause_s: float) -> None:
        self._ready += self._timing.interrupt()
        self._link, self._connected, self._resuming = None, False, True
        close_link(link)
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
            except Exception as error:
                self._refuse(str(error), logging.WARNING)
                continue
            if _info_of(link) == self._declared:
                self._returned.put(link)
                return
            close_link(link)
            self._refuse(
                f"{_change(self._declared, link.info)} Restore it, or start a new session."
            )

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
