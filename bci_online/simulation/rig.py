"""A virtual amplifier on the simulated participant: the whole loop, with no hardware."""

import threading
import time
from collections import deque
from contextlib import ExitStack, closing
from typing import Self

import numpy as np

from bci_online.simulation.participant import Participant
from bci_online.simulation.recordings import IDLE_STATUS
from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.source import StatusWords

_BLOCKS_PER_SECOND = 128
_PULSE_S = 0.008  # as BioSemi's trigger interface makes it


class VirtualRig:
    """Takes codes on a virtual serial port, puts them on Status, and serves ActiView frames.

    The participant imagines a class for `task_s` from the moment its code arrives.
    """

    def __init__(self, participant: Participant, classes: dict[str, int], *, task_s: float) -> None:
        self._participant = participant
        self._tasks = {code: name for name, code in classes.items()}
        self._rate_hz = participant.info.rate_hz
        self._task_samples = round(task_s * self._rate_hz)
        self._task_left = 0
        self._levels: deque[int] = deque()  # the trigger inputs of the samples to come
        self._stopping = threading.Event()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._port = self._stack.enter_context(closing(VirtualSerialPort()))
        self._server = self._stack.enter_context(closing(ActiViewServer()))
        thread = threading.Thread(target=self._amplify, name="virtual amplifier", daemon=True)
        thread.start()
        self._stack.callback(thread.join, 5)
        self._stack.callback(self._stopping.set)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def overrides(self) -> list[str]:
        """The `--set` values that plug a session into this rig."""
        return [
            "source.kind=actiview",
            "source.host=127.0.0.1",
            f"source.port={self._server.port}",
            f"source.rate={self._rate_hz}",
            f"source.channels={list(self._participant.info.channels)}",
            f"triggers.serial='{self._port.name}'",
            "triggers.device=biosemi",
            "triggers.settle_s=0",
        ]

    def _amplify(self) -> None:
        length = max(1, round(self._rate_hz / _BLOCKS_PER_SECOND))
        due_s = time.perf_counter()
        while not self._stopping.is_set():
            due_s += length / self._rate_hz
            time.sleep(max(0.0, due_s - time.perf_counter()))
            # Catching up after a stall, a code belongs to the present, not to the backlog.
            if time.perf_counter() < due_s + 4 * length / self._rate_hz:
                for code in self._port.read(0):
                    self._pulse(code)
            self._server.send(self._participant.generate(length), self._status(length))
            if 0 < self._task_left <= length:
                self._participant.imagine(None)
            self._task_left -= length

    def _pulse(self, code: int) -> None:
        width = max(2, round(_PULSE_S * self._rate_hz))
        self._levels.extend([code] * width + [0, 0])
        if code in self._tasks:
            self._participant.imagine(self._tasks[code])
            self._task_left = self._task_samples

    def _status(self, length: int) -> StatusWords:
        levels = [self._levels.popleft() if self._levels else 0 for _ in range(length)]
        return np.array(levels, np.int32) | IDLE_STATUS
