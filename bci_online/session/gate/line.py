"""The thread that holds an output, so that one that raises or hangs costs only itself."""

import queue
import threading
from contextlib import suppress

from bci_online.session.gate.control import Call, Control
from drivers.errors import InputError
from drivers.outputs.base import Output
from drivers.outputs.commands import CommandSettings

_OPEN_TIMEOUT_S = 20.0  # beyond the port's own time to settle
_CLOSE_TIMEOUT_S = 3.0
_REOPEN_EVERY_S = 1.0
_LOOK_EVERY_S = 0.02  # at the signal's age, while the device is on


class Line:
    """Opens the configured output, or raises InputError, and then makes the control's calls."""

    def __init__(self, settings: CommandSettings, control: Control) -> None:
        self._settings, self._control = settings, control
        self._output: Output | None = None
        self._fault: str | None = None
        self._closing = False
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()  # safe in a signal handler
        self._tried = threading.Event()
        self._thread = threading.Thread(target=self._run, name="output", daemon=True)
        self._thread.start()
        try:
            if not self._tried.wait(_OPEN_TIMEOUT_S + settings.serial_device.settle_s):
                raise InputError(f"The output {settings.kind!r} did not open. Check its device.")
            if self._fault:
                raise InputError(self._fault)
        except BaseException:
            self._closing = True
            self.wake()
            raise

    @property
    def error(self) -> str | None:
        """Why commands are not leaving. It clears when the output comes back."""
        self._control.review()
        fault = "it does not answer" if self._control.hung else self._fault
        return fault and (
            f"The output {self._settings.kind!r} failed ({fault}). Its commands are withheld "
            "until it works again; the session goes on."
        )

    def wake(self) -> None:
        self._wakes.put(None)

    def close(self) -> None:
        """Send the last stop, and release the device."""
        self._closing = True
        self.wake()
        self._thread.join(_CLOSE_TIMEOUT_S)
        self._control.review()

    def _run(self) -> None:
        self._fault = self._open()
        self._tried.set()
        if self._fault:
            return
        while not self._closing:
            if self._output is None:
                self._reopen()
            elif not self._call_next():
                wait_s = min(max(self._control.wait_s(), 0), _LOOK_EVERY_S)
                with suppress(queue.Empty):
                    self._wakes.get(timeout=wait_s if self._control.on else None)
        self._control.require_stop("session ended")
        while self._call_next():
            pass
        self._release()

    def _open(self) -> str | None:
        try:
            self._output = self._settings.part(self._settings.part_settings)
        except InputError as error:
            return str(error)
        except BaseException as error:
            return f"The output {self._settings.kind!r} did not open ({_describe(error)})."
        return None

    def _reopen(self) -> None:
        # The first try comes at once, because the device may be on and a new port can stop it.
        if self._open() is None:
            self._control.require_stop("output reopened")
            self._control.set_available(True)
            self._fault = None
            self._call_next()
        for _ in range(round(_REOPEN_EVERY_S / 0.1)):
            if self._output is None and not self._closing:
                threading.Event().wait(0.1)
        while not self._wakes.empty():
            self._wakes.get()

    def _call_next(self) -> bool:
        if self._output is None or not (call := self._control.next_call()):
            return False
        try:
            self._make(self._output, call)
        except BaseException as error:
            self._fault = _describe(error)
            if self._control.sustained and call.command != "stop":
                with suppress(BaseException):
                    self._output.stop()
            self._control.done(self._fault)
            self._release()
        else:
            self._control.done()
        return True

    def _make(self, output: Output, call: Call) -> None:
        if call.command == "stop":
            output.stop()
        elif call.command == "heartbeat":
            output.heartbeat()
        else:
            assert call.request and call.request.name
            output.start(call.request.name, self._settings.codes[call.request.name])

    def _release(self) -> None:
        output, self._output = self._output, None
        if output:
            with suppress(BaseException):
                output.close()


def _describe(error: BaseException) -> str:
    is_plain = type(error) in (OSError, InputError)
    return f"{error}" if is_plain else f"{type(error).__name__}: {error}"
