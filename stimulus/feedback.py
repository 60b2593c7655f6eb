"""Receive the decoder's decisions and evidence, and tell the current trial's from any other."""

import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import BaseModel

_TIMING_SLACK_S = 0.25
_REMEMBERED = 64

Message = TypeVar("Message", bound=BaseModel)


class Decision(BaseModel):
    """The part of a published decision that feedback needs."""

    trial: int
    onset: float  # Seconds into the decoder's recording.
    feedback: str | None
    status: str


class TrialMatcher:
    """Pairs decisions with cues.

    The decoder's trial numbers differ from ours if it started late or missed a cue, so a decision
    is placed by its onset, once an earlier one has shown how the two clocks relate.
    """

    def __init__(self, window_end_s: float) -> None:
        self.current: Decision | None = None
        self._window_end_s = window_end_s
        self._trial = 0
        self._cue_times: deque[float] = deque(maxlen=_REMEMBERED)
        self._clock_offset_s = float("inf")

    def cued(self, trial: int, time: float) -> None:
        self.current, self._trial = None, trial
        self._cue_times.append(time)

    def received(self, decision: Decision, time: float) -> None:
        if not self._cue_times:
            return
        cue_time = self._cue_times[-1]
        if time < cue_time + max(0.0, self._window_end_s - _TIMING_SLACK_S):
            return  # This trial's window is still open, so this is about an earlier one.
        estimate = decision.onset + self._clock_offset_s
        nearest = min(self._cue_times, key=lambda cued: abs(cued - estimate))
        if abs(nearest - estimate) < _TIMING_SLACK_S:
            is_current = nearest == cue_time
        else:
            nearest, is_current = cue_time, decision.trial == self._trial
        self._clock_offset_s = nearest - decision.onset
        if is_current:
            self.current = decision


class Arrival(NamedTuple, Generic[Message]):
    """A message, with its LSL times."""

    message: Message
    arrived: float
    stamp: float  # The sender's if it is on this computer's clock; otherwise the arrival.


class Inlet(Generic[Message]):
    """Looks for a decoder's stream on a thread of its own, and again whenever it is lost."""

    def __init__(
        self,
        model: type[Message],
        stream_type: str,
        source_id: str | None,
        warn: Callable[[str], None],
    ) -> None:
        self._model, self._type = model, stream_type
        self.connected = False
        self._source_id, self._warn = source_id, warn
        self._arrivals: deque[Arrival[Message]] = deque(maxlen=_REMEMBERED)
        self._closed = threading.Event()
        threading.Thread(target=self._listen, name=stream_type, daemon=True).start()

    def drain(self) -> list[Arrival[Message]]:
        """The messages since the last call."""
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def close(self) -> None:
        self._closed.set()

    def _listen(self) -> None:
        import pylsl

        while not self._closed.is_set():
            if self._source_id:
                found = pylsl.resolve_byprop("source_id", self._source_id, timeout=0.5)
            else:  # Asking for two shows whether the choice is ambiguous.
                found = pylsl.resolve_byprop("type", self._type, minimum=2, timeout=1.0)
            streams = [info for info in found if info.channel_format() == pylsl.cf_string]
            if len(streams) == 1:
                with suppress(RuntimeError):  # The base of pylsl's LostError and TimeoutError.
                    inlet = pylsl.StreamInlet(streams[0], recover=False)
                    is_local = streams[0].hostname() == socket.gethostname()
                    self._read(inlet, pylsl.local_clock, is_local)
                self.connected = False
            elif streams:
                hosts = ", ".join(sorted(info.hostname() for info in streams))
                self._warn(
                    f"Several decoders are in view (on {hosts}), so feedback stays neutral. "
                    "Stop the others, or give each rig its own LSL SessionID."
                )
            self._closed.wait(0.2)

    def _read(self, inlet: Any, clock: Callable[[], float], is_local: bool) -> None:
        inlet.open_stream(timeout=2.0)
        self.connected = True
        while not self._closed.is_set():
            try:
                sample, stamp = inlet.pull_sample(timeout=0.5)
                if sample:
                    message, now = self._model.model_validate_json(sample[0]), clock()
                    self._arrivals.append(Arrival(message, now, stamp if is_local else now))
            except ValueError:
                self._warn("Ignored a malformed decision. Run one version on both computers.")
