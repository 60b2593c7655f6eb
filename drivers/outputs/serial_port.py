"""Serial trigger boxes, through pyserial."""

import errno

import serial
from serial.tools.list_ports import comports

from drivers.errors import InputError


class SerialPort:
    """One raw byte sets the eight trigger lines."""

    def __init__(self, name: str, baud: int) -> None:
        self.label = f"serial port {name}"
        try:
            self._port = serial.serial_for_url(name, baudrate=baud, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot open {self.label}: {_explain(error)}") from error

    def write(self, level: int) -> None:
        self._port.write(bytes([level]))

    def close(self) -> None:
        self._port.close()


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
