"""A connection to an LSL stream of EEG."""

import time
from typing import Any

import numpy as np

from drivers.amplifier import Amplifier, Chunk, largest_chunk
from drivers.biosemi.status import STATUS_MASK
from drivers.errors import InputError
from drivers.lsl.channels import UnitCheck, layout_of
from drivers.lsl.streams import (
    ANSWER_S,
    DISCOVERY_S,
    FORGET_AFTER_S,
    ClockOffset,
    load_pylsl,
    summarise,
)
from drivers.source_settings import StreamKeys

_BACKLOG_BYTES = 2**29
_SUSPECT_AFTER_S = 1.0


def backlog_s(n_channels: int, rate_hz: float) -> int:
    """How much signal liblsl may queue for a slow reader, before it drops the oldest."""
    return int(np.clip(_BACKLOG_BYTES / ((4 * n_channels + 200) * rate_hz), 10, 3600))


class LslLink(Amplifier):
    """Any amplifier that has an LSL app.

    liblsl's own recovery is off: it hides the break, and accepts a stream of another rate.
    """

    name = "lsl"
    Settings = StreamKeys
    stamped = True

    def __init__(self, settings: StreamKeys) -> None:
        self._pylsl = load_pylsl()
        self._settings = settings
        stream = self._find(settings.connect_timeout_s)
        self._uid = stream.uid()
        width, rate_hz = stream.channel_count(), stream.nominal_srate()
        try:
            self._inlet = self._pylsl.StreamInlet(stream, backlog_s(width, rate_hz), recover=False)
            self._layout = layout_of(self._inlet.info(ANSWER_S), settings)
            self.clock_offset_s = ClockOffset(self._inlet, stream.hostname())
            self._inlet.open_stream(ANSWER_S)
        except RuntimeError as error:
            raise InputError(
                f"LSL stream {summarise(stream)} is in view but does not answer ({error}). Check "
                "that it still runs, and that firewalls allow TCP and UDP ports 16571-16604."
            ) from error
        self.info = self._layout.info
        self._buffer = np.empty((largest_chunk(rate_hz), width), self._inlet.np_dtype)
        self._unit_check = UnitCheck(self.info) if settings.unit == "auto" else None
        self._heard_s = self._looking_since_s = time.perf_counter()
        self._lookout: Any = None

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
        _, signals, status_column, to_microvolts = self._layout
        data = values[:, signals] if to_microvolts is None else values[:, signals] * to_microvolts
        data = data.astype(np.float32).T
        if self._unit_check and self._unit_check.passed(data):
            self._unit_check = None
        status = None
        if status_column is not None:
            # BioSemi's app sends the signed Status word as a float.
            words = np.rint(values[:, status_column], dtype=np.float64)
            words[~np.isfinite(words)] = 0
            status = (words.astype(np.int64) & STATUS_MASK).astype(np.int32)
        return Chunk(data, status, stamps)

    def close(self) -> None:
        self._inlet.close_stream()
        self._lookout = None

    def _find(self, timeout_s: float) -> Any:
        deadline_s = time.perf_counter() + timeout_s
        resolver = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        time.sleep(DISCOVERY_S)  # a full look, so that a second match is seen
        while True:
            streams = resolver.results()
            matches = [stream for stream in streams if self._matches(stream)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(
                    f"{len(matches)} LSL streams match {self._wanted()}: {_listing(matches)}. "
                    "Choose one with source.name or source.source_id."
                )
            if time.perf_counter() > deadline_s:
                raise InputError(
                    f"No regularly sampled LSL stream matches {self._wanted()}. Streams in view: "
                    f"{_listing(streams) or 'none'}. Start the amplifier's LSL app, or choose a "
                    "stream with source.name."
                )
            time.sleep(0.05)

    def _criteria(self) -> dict[str, str]:
        given = {key: getattr(self._settings, key) for key in ("name", "type", "source_id")}
        return {key: value for key, value in given.items() if value} or {"type": "EEG"}

    def _wanted(self) -> str:
        return ", ".join(f'{key} "{value}"' for key, value in self._criteria().items())

    def _matches(self, stream: Any) -> bool:
        sampled = stream.nominal_srate() > 0 and stream.channel_format() != self._pylsl.cf_string
        return sampled and all(
            stream.type().casefold() == value.casefold()
            if key == "type"
            else getattr(stream, key)() == value
            for key, value in self._criteria().items()
        )

    def _look_for_successor(self) -> None:
        """A computer that lost power closes nothing, so watch for its stream's replacement."""
        silent_s = time.perf_counter() - self._heard_s
        if silent_s < _SUSPECT_AFTER_S:
            return
        if self._lookout is None:
            self._lookout = self._pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
            self._looking_since_s = time.perf_counter()
        elif time.perf_counter() > self._looking_since_s + FORGET_AFTER_S:
            uids = [stream.uid() for stream in self._lookout.results() if self._matches(stream)]
            if uids and self._uid not in uids:
                raise ConnectionError("another outlet has replaced it")


def _listing(streams: list[Any]) -> str:
    return "; ".join(str(summary) for summary in sorted(map(summarise, streams)))
