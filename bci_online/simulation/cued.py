"""The simulated participant wired up: codes go in, and EEG, Status and a photodiode come out."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import IDLE_STATUS
from drivers.source import Samples, StatusWords

PHOTODIODE = "Erg1"

_PULSE_S = 0.008  # as BioSemi's trigger interface makes it
_LIGHT_S, _LIGHT_UV = 0.1, 50_000.0


class CuedParticipant:
    """Imagines a class for `task_s` from the moment its code arrives, and puts codes on Status.

    With `light_lag_ms`, a last channel is a photodiode that lights that long after each cue's code,
    give or take a normal jitter.
    """

    def __init__(
        self,
        participant: Participant,
        tasks: Mapping[int, str],
        *,
        task_s: float,
        light_lag_ms: float | None = None,
        light_jitter_ms: float = 0.0,
    ) -> None:
        self.tasks = tasks  # the class of each cue code
        self.info = info = replace(participant.info, has_status=True)
        if light_lag_ms is not None:
            self.info = replace(
                info, channels=(*info.channels, PHOTODIODE), kinds=(*info.kinds, "other")
            )
        self._participant = participant
        self._task_samples = round(task_s * info.rate_hz)
        self._lag_ms, self._jitter_ms = light_lag_ms, light_jitter_ms
        self._rng = np.random.default_rng(0)
        self._position = 0
        self._task_end = self._light_start = -np.inf
        self._levels: deque[int] = deque()  # the trigger inputs of the samples to come

    def send(self, code: int) -> None:
        rate_hz, pulse_start = self.info.rate_hz, self._position + len(self._levels)
        self._levels.extend([code] * max(2, round(_PULSE_S * rate_hz)) + [0, 0])
        if code in self.tasks:
            self._participant.imagine(self.tasks[code])
            self._task_end = self._position + self._task_samples
            if self._lag_ms is not None:
                lag_ms = max(0.0, self._rng.normal(self._lag_ms, self._jitter_ms))
                self._light_start = pulse_start + lag_ms / 1000 * rate_hz

    def generate(self, length: int) -> tuple[Samples, StatusWords]:
        data = self._participant.generate(length)
        if self._lag_ms is not None:
            # A sample averages the light over the sample period around it.
            since = self._position + np.arange(length) - self._light_start
            lit = np.clip(since + 0.5, 0, 1) * (since < _LIGHT_S * self.info.rate_hz)
            light = _LIGHT_UV * lit + self._rng.normal(0, 20, length)
            data = np.vstack([data, light], dtype=np.float32)
        if self._position < self._task_end <= self._position + length:
            self._participant.imagine(None)
        self._position += length
        levels = [self._levels.popleft() if self._levels else 0 for _ in range(length)]
        return data, np.array(levels, np.int32) | IDLE_STATUS
