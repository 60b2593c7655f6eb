"""Parallel ports: ppdev on Linux, inpoutx64 on Windows."""

import ctypes
import errno
import os
import struct
import sys

from drivers.errors import InputError

# From linux/ppdev.h, as encoded on x86 and ARM.
_PPCLAIM = 0x708B
_PPEXCL = 0x708F
_PPWDATA = 0x40017086
_PPDATADIR = 0x40047090

_CONTROL_REGISTER = 2  # Its offset from the base address.
_INPUT_MODE = 1 << 5

_HELD = "another driver holds it. Run `sudo rmmod lp`; CUPS may load `lp` again at each boot."
_LINUX_MENDS: dict[int | None, str] = {
    errno.ENOENT: "no such device. Run `sudo modprobe ppdev`, then look for /dev/parport*.",
    errno.EACCES: "permission denied. Run `sudo usermod -aG lp $USER`, then log in again.",
    errno.ENOTTY: 'that is not a parallel port. Set `parallel` to one, such as "/dev/parport0".',
    errno.ENXIO: _HELD,
    errno.EBUSY: _HELD,
}


class PpdevPort:
    """A Linux parallel port, claimed for this process alone."""

    def __init__(self, name: str) -> None:
        assert sys.platform != "win32"
        from fcntl import ioctl

        self.label = f"parallel port {name}"
        self._ioctl = ioctl
        self._handle = -1
        try:
            self._handle = os.open(name, os.O_RDWR)
            ioctl(self._handle, _PPEXCL)
            ioctl(self._handle, _PPCLAIM)
            ioctl(self._handle, _PPDATADIR, struct.pack("i", 0))
        except OSError as error:
            self.close()
            mend = _LINUX_MENDS.get(error.errno, f"{error}. Check `parallel` in the config.")
            raise InputError(f"Cannot open {self.label}: {mend}") from error

    def write(self, level: int) -> None:
        self._ioctl(self._handle, _PPWDATA, bytes([level]))

    def close(self) -> None:
        if self._handle >= 0:
            os.close(self._handle)  # The kernel releases the claim.
            self._handle = -1


class InpoutPort:
    """A Windows parallel port, written by its I/O address."""

    def __init__(self, address: int) -> None:
        self.label = f"parallel port {address:#x}"
        self._address = address
        try:
            # 64-bit Windows has one calling convention, so CDLL serves as well as WinDLL.
            self._driver = ctypes.CDLL("inpoutx64")
        except OSError as error:
            raise InputError(
                f"Cannot open {self.label}: inpoutx64.dll did not load. "
                "Install InpOut32 and copy that file to C:\\Windows\\System32."
            ) from error
        if not self._driver.IsInpOutDriverOpen():
            raise InputError(
                f"Cannot open {self.label}: the InpOut driver is not running. "
                "Run this command once as administrator, which installs it."
            )
        control = address + _CONTROL_REGISTER
        self._driver.Out32(control, self._driver.Inp32(control) & 0xFF & ~_INPUT_MODE)

    def write(self, level: int) -> None:
        self._driver.Out32(self._address, level)

    def close(self) -> None:
        """InpOut holds nothing open."""


def open_parallel(name: str) -> PpdevPort | InpoutPort:
    """Open a device path on Linux, or a hexadecimal address on Windows."""
    try:
        address = int(name, 16)
    except ValueError:
        address = 0
    if sys.platform == "linux" and not address:
        return PpdevPort(name)
    if sys.platform == "win32" and 0x100 <= address <= 0xFFFF - _CONTROL_REGISTER:
        return InpoutPort(address)
    raise InputError(
        f"Cannot open parallel port {name} on this system. On Linux, set `parallel` to a device "
        'such as "/dev/parport0"; on Windows, to the address that Device Manager shows, such as '
        '"0x378". Elsewhere, use a serial trigger box.'
    )
