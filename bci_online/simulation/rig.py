"""A virtual amplifier on the simulated participant: the whole loop, with no hardware."""

import threading
import time
from contextlib import ExitStack, closing
from typing import Self

from bci_online.simulation.cued import CuedParticipant
from bci_online.simulation.participant import Participant
from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.virtual_port import VirtualSerialPort

_BLOCKS_PER_SECOND = 128


class VirtualRig:
    """Takes codes on a virtual serial port, puts them on Status, and serves ActiView frames.

    `task_s` and `light` are those of `CuedParticipant`.
    """

    def __init__(
        self, participant: Participant, classes: dict[str, int], *, task_s: float, **light: float
    ) -> None:
        tasks = {code: name for name, code in classes.items()}
        self._cued = CuedParticipant(participant, tasks, task_s=task_s, **light)
        self._rate_hz = participant.info.rate_hz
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
            f"source.channels={list(self._cued.info.channels)}",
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
                    self._cued.send(code)
            self._server.send(*self._cued.generate(length))
