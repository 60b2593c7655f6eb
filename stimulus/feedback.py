"""Receive the decoder's decisions, and tell the current trial's from any other."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

_STREAM_TYPE = "Decisions"
_TIMING_SLACK_S = 0.25
_REMEMBERED = 64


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


class DecisionInlet:
    """Looks for the decoder's stream on a thread of its own, and again whenever it is lost."""

    def __init__(self, source_id: str | None, warn: Callable[[str], None]) -> None:
        self.connected = False
        self._source_id, self._warn = source_id, warn
        self._arrivals: deque[tuple[Decision, float]] = deque(maxlen=_REMEMBERED)
        self._closed = threading.Event()
        threading.Thread(target=self._listen, name="decisions", daemon=True).start()

    def drain(self) -> list[tuple[Decision, float]]:
        """The decisions since the last call, each with the LSL time of its arrival."""
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def close(self) -> None:
        self._closed.set()

    def _listen(self) -> None:
        import pylsl

        while not self._closed.is_set():
            if self._source_id:
                found = pylsl.resolve_byprop("source_id", self._source_id, timeout=0.5)
            else:  # Asking for two shows whether the choice is ambiguous.
                found = pylsl.resolve_byprop("type", _STREAM_TYPE, minimum=2, timeout=1.0)
            streams = [info for info in found if info.channel_format() == pylsl.cf_string]
            if len(streams) == 1:
                with suppress(RuntimeError):  # The base of pylsl's LostError and TimeoutError.
                    self._read(pylsl.StreamInlet(streams[0], recover=False), pylsl.local_clock)
                self.connected = False
            elif streams:
                hosts = ", ".join(sorted(info.hostname() for info in streams))
                self._warn(
                    f"Several decoders are in view (on {hosts}), so feedback stays neutral. "
                    "Stop the others, or give each rig its own LSL SessionID."
                )
            self._closed.wait(0.2)

    def _read(self, inlet: Any, clock: Callable[[], float]) -> None:
        inlet.open_stream(timeout=2.0)
        self.connected = True
        while not self._closed.is_set():
            try:
                if sample := inlet.pull_sample(timeout=0.5)[0]:
                    self._arrivals.append((Decision.model_validate_json(sample[0]), clock()))
            except ValueError:
                self._warn("Ignored a malformed decision. Run one version on both computers.")
