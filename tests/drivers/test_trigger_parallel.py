import ctypes
import errno
import os
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from drivers.errors import InputError
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.outputs.settings import TriggerSettings
from drivers.outputs.triggers import open_triggers

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def request(number, size=0):
    """The _IO and _IOW macros of the kernel's headers, for ppdev's letter."""
    return (1 << 30 if size else 0) | size << 16 | ord("p") << 8 | number


EXCLUSIVE, CLAIM, DIRECTION, DATA = request(0x8F), request(0x8B), request(0x90, 4), request(0x86, 1)


@pytest.fixture
def ppdev(tmp_path, monkeypatch):
    import fcntl

    device = SimpleNamespace(path=tmp_path / "parport0", calls=[], claim_error=None)
    device.path.touch()
    real_ioctl = fcntl.ioctl

    def ioctl(handle, number, *argument):
        if not os.path.samestat(os.fstat(handle), device.path.stat()):
            return real_ioctl(handle, number, *argument)
        if number == CLAIM and device.claim_error:
            raise OSError(device.claim_error, os.strerror(device.claim_error))
        return device.calls.append((number, *argument))

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return device


@pytest.fixture
def inpout(monkeypatch):
    driver = SimpleNamespace(writes=[], IsInpOutDriverOpen=lambda: 1, Inp32=lambda _: 0b101100)
    driver.Out32 = lambda *write: driver.writes.append(write)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(ctypes, "CDLL", {"inpoutx64": driver}.get)
    return driver


@linux
def test_ppdev_is_claimed_and_pulsed_beside_a_serial_port(ppdev):
    with closing(VirtualSerialPort()) as port:
        settings = TriggerSettings(parallel=str(ppdev.path), serial=port.name, settle_s=0)
        with closing(open_triggers(settings)) as triggers:
            triggers.send(200)
        assert port.read(20) == b"\xc8"
    assert ppdev.calls[:3] == [(EXCLUSIVE,), (CLAIM,), (DIRECTION, bytes(4))]
    assert ppdev.calls[3:] == [(DATA, b"\x00"), (DATA, b"\xc8"), (DATA, b"\x00")]


@linux
@pytest.mark.parametrize(
    ("number", "mend"),
    [(errno.ENXIO, "rmmod lp"), (errno.EACCES, "usermod -aG lp"), (errno.ENOENT, "modprobe ppdev")],
)
def test_a_ppdev_failure_gives_its_mend(ppdev, number, mend):
    ppdev.claim_error = number
    with pytest.raises(InputError, match=mend):
        open_triggers(TriggerSettings(parallel=str(ppdev.path)))


@linux
def test_a_windows_address_on_linux_says_what_to_write():
    with pytest.raises(InputError, match="/dev/parport0"):
        open_triggers(TriggerSettings(parallel="0x378"))


@pytest.mark.parametrize("address", ["0xC100", 0xC100])
def test_inpout_is_set_to_output_and_pulsed(inpout, address):
    with closing(open_triggers(TriggerSettings(parallel=address))) as triggers:
        triggers.send(255)
    assert inpout.writes == [(0xC102, 0b001100), (0xC100, 0), (0xC100, 255), (0xC100, 0)]


def test_an_inpout_driver_that_is_not_running_is_refused(inpout):
    inpout.IsInpOutDriverOpen = lambda: 0
    with pytest.raises(InputError, match="administrator"):
        open_triggers(TriggerSettings(parallel="0x378"))
