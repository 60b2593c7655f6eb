"""A connection to an LSL stream of EEG."""

import logging
import time
from functools import cache
from typing import Any

import numpy as np

from drivers.amplifier import Amplifier, Chunk, Found, largest_chunk
from drivers.errors import InputError
from drivers.lsl.memory import release_old_queues
from drivers.lsl.streams import (
    ANSWER_S,
    DISCOVERY_S,
    FORGET_AFTER_S,
    ClockOffset,
    describe,
    list_streams,
    load_pylsl,
)
from drivers.reader.channels import UnitCheck, lay_out
from drivers.reader.choice import choose_signal, is_signal, keys_for, wanted
from drivers.reader.description import listing
from drivers.source_settings import StreamKeys

log = logging.getLogger(__name__)

_BACKLOG_BYTES = 2**29
_SUSPECT_AFTER_S = 1.0


def backlog_s(n_channels: int, rate_hz: float) -> int:
    """How much signal liblsl may queue for a slow reader, before it drops the oldest."""
    return int(np.clip(_BACKLOG_BYTES / ((4 * n_channels + 200) * rate_hz), 10, 3600))


@cache  # once, though each attempt to reconnect may find it again
def _tell_of_other_type(stream: str) -> None:
    log.warning("No LSL stream is of type EEG. The only sampled one is %s.", stream)


class LslLink(Amplifier):
    """Any amplifier that has an LSL app.

    liblsl's own recovery is off: it hides the break, and accepts a stream of another rate.
    """

    name = "lsl"
    Settings = StreamKeys
    stamped = True

    def __init__(self, settings: StreamKeys) -> None:
        self._pylsl = load_pylsl()
        stream = self._find(settings)
        self._uid, self._seen = stream.uid(), describe(stream)
        width, rate_hz = self._seen.n_channels, self._seen.rate_hz or 100
        release_old_queues()
        try:
            self._inlet = self._pylsl.StreamInlet(stream, backlog_s(width, rate_hz), recover=False)
            described = describe(self._inlet.info(ANSWER_S))
            self._layout = lay_out(f'LSL stream "{described.name}"', described, settings)
            self._offset = ClockOffset(self._inlet, described.hostname)
            self._inlet.open_stream(ANSWER_S)
        except RuntimeError as error:
            raise InputError(
                f"LSL stream {self._seen} is in view but does not answer. Check that it still "
                "runs, and that firewalls allow TCP and UDP ports 16571-16604."
            ) from error
        self.info = self._layout.info
        self._buffer = np.empty((largest_chunk(rate_hz), width), self._inlet.np_dtype)
        self._unit_check = UnitCheck(self.info) if settings.checks_unit else None
        self._heard_s = self._looking_since_s = time.perf_counter()
        self._lookout: Any = None

    @classmethod
    def discover(cls, settings: StreamKeys) -> list[Found]:
        streams = list_streams(1.5)
        signals = sorted(filter(is_signal, streams), key=lambda e: e.type.casefold() != "eeg")
        return [Found(f"LSL stream {each}", keys_for(each, streams)) for each in signals]

    def receive(self, timeout_s: float) -> Chunk | None:
        try:
            values, stamps = self._inlet.pull_chunk(
                timeout_s, len(self._buffer), self._buffer, min_samples=1, as_numpy=True
            )
        except RuntimeError as error:
            raise ConnectionError("its outlet closed") from error
        if len(stamps) == 0:
            self._look_for_successor()
            return None
        self._heard_s, self._lookout = time.perf_counter(), None
        data, status = self._layout.split(values)
        if self._unit_check and self._unit_check.passed(data):
            self._unit_check = None
        return Chunk(data, status, stamps)

    def clock_offset_s(self) -> float:
        return self._offset()

    def close(self) -> None:
        self._inlet.close_stream()
        self._lookout = None
        del self._inlet, self._offset  # pylsl frees an inlet's queue when it is dropped

    def _find(self, keys: StreamKeys) -> Any:
        deadline_s = time.perf_counter() + keys.connect_timeout_s
        resolver = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        time.sleep(DISCOVERY_S)  # a full look, so that a second match is seen
        while True:
            streams = resolver.results()
            seen = [describe(stream) for stream in streams]
            last_look = time.perf_counter() > deadline_s
            if chosen := choose_signal(seen, keys, last_look=last_look):
                if chosen.type.casefold() != "eeg" and last_look:
                    _tell_of_other_type(str(chosen))
                return streams[seen.index(chosen)]
            if last_look:
                raise InputError(
                    f"No regularly sampled LSL stream matches {wanted(keys)}. Streams in view: "
                    f"{listing(seen)}. Start the amplifier's LSL app, or choose a stream with "
                    "source.name."
                )
            time.sleep(0.05)

    def _look_for_successor(self) -> None:
        """A computer that lost power closes nothing, so watch for its stream's replacement."""
        silent_s = time.perf_counter() - self._heard_s
        if silent_s < _SUSPECT_AFTER_S:
            return
        if self._lookout is None:
            self._lookout = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
            self._looking_since_s = time.perf_counter()
        elif time.perf_counter() > self._looking_since_s + FORGET_AFTER_S:
            streams = self._lookout.results()
            uids = [each.uid() for each in streams if describe(each)[:2] == self._seen[:2]]
            if uids and self._uid not in uids:
                raise ConnectionError("another outlet has replaced it")
