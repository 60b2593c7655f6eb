"""Serial trigger boxes, through pyserial."""

import errno
import time
from contextlib import suppress

import serial
from serial.tools.list_ports import comports

from drivers.errors import InputError


class SerialPort:
    """One raw byte sets the eight trigger lines."""

    def __init__(self, name: str, baud: int, timeout_s: float = 1.0) -> None:
        self.label = f"serial port {name}"
        try:
            self._port = serial.serial_for_url(
                name, baudrate=baud, write_timeout=timeout_s, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot open {self.label}: {_explain(error)}") from error

    def write(self, level: int) -> None:
        self._port.write(bytes([level]))

    def close(self) -> None:
        self._port.close()


class PromptSerialPort(SerialPort):
    """A byte leaves within a quarter of a second, or is taken back from the system's buffer."""

    _LIMIT_S = 0.25

    def __init__(self, name: str, baud: int) -> None:
        super().__init__(name, baud, self._LIMIT_S)

    def write(self, level: int) -> None:
        deadline_s = time.perf_counter() + self._LIMIT_S
        try:
            super().write(level)
            while getattr(self._port, "out_waiting", 0):  # ports named by a URL have no such count
                if time.perf_counter() > deadline_s:
                    raise TimeoutError("it takes no bytes")
                time.sleep(0.001)
        except OSError as error:
            with suppress(Exception):  # termios has an error class of its own
                self._port.reset_output_buffer()
            raise OSError(f"lost {self.label}: {error}. Plug it back in") from error


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EACCES:
        return "permission denied. Run `sudo usermod -aG dialout $USER`, then log in again."
    # On Windows pyserial keeps only the text of the error, and a busy port is "access denied".
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return "it is in use. Close the other program, or give each output a port of its own."
    cause = "no such port" if number == errno.ENOENT or "FileNotFound" in str(error) else error
    found = ", ".join(sorted(port.device for port in comports())) or "none"
    return f"{cause}. Plug the device in, or set `serial` to its port. Ports found: {found}."
