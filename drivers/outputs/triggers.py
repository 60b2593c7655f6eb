"""Send codes as pulses on several ports at once, without making the caller wait."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple, Protocol

from drivers.errors import InputError
from drivers.outputs.parallel_port import open_parallel
from drivers.outputs.serial_port import SerialPort
from drivers.outputs.settings import TriggerSettings

MAX_CODE = 255
_OWN_PULSE_S = 0.008  # The pulse that self-resetting boxes make.
_MAX_WAITING = 256
_REOPEN_EVERY_S = 1.0
_CLOSE_TIMEOUT_S = 5.0


class Port(Protocol):
    """Eight output lines."""

    label: str

    def write(self, level: int) -> None: ...

    def close(self) -> None: ...


class Box(NamedTuple):
    """A configured port: how to open it, and the pulse that it needs."""

    open_port: Callable[[], Port]
    pulse_s: float
    self_resetting: bool = False
    settle_s: float = 0.0

    def connect(self) -> Port:
        """Open the port, and return once it is ready for its first code."""
        port = self.open_port()
        time.sleep(self.settle_s)
        if not self.self_resetting:
            try:
                port.write(0)  # The last program may have left lines high.
            except OSError as error:
                port.close()
                raise InputError(f"Cannot write to {port.label}: {error}. Replug it.") from error
            time.sleep(self.pulse_s)
        return port


def boxes(settings: TriggerSettings, serial: Callable[[str, int], Port] = SerialPort) -> list[Box]:
    pulse_s, found = settings.pulse_ms / 1000, []
    if settings.parallel:
        found.append(Box(partial(open_parallel, settings.parallel), pulse_s))
    if settings.serial:
        baud, self_resetting, settle_s = settings.serial_device
        pulse_s = max(pulse_s, _OWN_PULSE_S) if self_resetting else pulse_s
        found.append(Box(partial(serial, settings.serial, baud), pulse_s, self_resetting, settle_s))
    return found


def pulse(ports: list[tuple[Box, Port]], code: int) -> None:
    """Write one pulse to the ports together, and return after the gap that follows it."""
    pulse_s = max(box.pulse_s for box, _ in ports)
    with ExitStack() as lower:  # also when another port fails, so that no line stays high
        for box, port in ports:
            port.write(code)
            if not box.self_resetting:
                lower.callback(port.write, 0)
        time.sleep(pulse_s)
    # The lines stay low as long as they were high, so the amplifier samples the gap.
    time.sleep(pulse_s)


class _Pulser:
    """One port and the thread that writes to it, so that a slow port delays no other."""

    def __init__(self, box: Box) -> None:
        self.error: str | None = None
        self._box = box
        port = box.connect()
        self._label = port.label
        self._port: Port | None = port
        self._waiting: queue.SimpleQueue[tuple[int, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=port.label, daemon=True)
        self._thread.start()

    def send(self, code: int, due: float) -> None:
        # A code for an unplugged port is dropped: sent late, it would mark the wrong moment.
        if self._port is None:
            return
        if self._waiting.qsize() >= _MAX_WAITING:
            self.error = f"Codes come faster than {self._label} can pulse. Lower `pulse_ms`."
            return
        self._waiting.put((code, due))

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        while True:
            try:
                item = self._waiting.get(timeout=None if self._port else _REOPEN_EVERY_S)
            except queue.Empty:
                with suppress(InputError):
                    self._port, self.error = self._box.connect(), None
                continue
            if item is None:
                self._disconnect()
                return
            if self._port:
                self._pulse(self._port, *item)

    def _pulse(self, port: Port, code: int, due: float) -> None:
        if (early_s := due - time.perf_counter()) > 0:
            time.sleep(early_s)
        try:
            pulse([(self._box, port)], code)
        except OSError as error:
            self._disconnect()
            self.error = (
                f"Lost {self._label} while sending code {code} ({error}). Plug it back in; "
                "until then its codes are not sent."
            )

    def _disconnect(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(OSError):
                port.close()


class Triggers:
    """The open ports. With none configured, sending does nothing."""

    def __init__(self, pulsers: list[_Pulser]) -> None:
        self._pulsers = pulsers

    @property
    def error(self) -> str | None:
        """Why codes are not leaving, with the mend. It clears when a lost port comes back."""
        return " ".join(filter(None, (pulser.error for pulser in self._pulsers))) or None

    def send(self, code: int, *, delay_s: float = 0.0) -> None:
        """Pulse `code` on every port, after any earlier pulse and its gap. Returns at once."""
        if self._pulsers and not 1 <= code <= MAX_CODE:
            raise InputError(f"Trigger code {code} does not fit eight lines. Use 1 to {MAX_CODE}.")
        due = time.perf_counter() + delay_s
        for pulser in self._pulsers:
            pulser.send(code, due)

    def close(self) -> None:
        """Finish the waiting pulses and release the ports, with their lines low."""
        for pulser in self._pulsers:
            pulser.close()


def open_triggers(settings: TriggerSettings) -> Triggers:
    """Open every configured port, and return once each is ready for its first code."""
    pulsers = []
    with ExitStack() as on_failure:
        for box in boxes(settings):
            pulsers.append(_Pulser(box))
            on_failure.callback(pulsers[-1].close)
        on_failure.pop_all()
    return Triggers(pulsers)
