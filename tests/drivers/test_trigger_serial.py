import errno
import os
import sys
import threading
import time
from contextlib import closing
from itertools import pairwise

import pytest
import serial

from drivers.errors import InputError
from drivers.mocks.virtual_port import VirtualSerialPort
from drivers.outputs.serial_port import SerialPort
from drivers.outputs.settings import TriggerSettings
from drivers.outputs.triggers import open_triggers

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


@pytest.fixture
def port():
    with closing(VirtualSerialPort()) as port:
        yield port


def opened(name, **settings):
    return closing(open_triggers(TriggerSettings(serial=name, settle_s=0, **settings)))


def read(port, count):
    data = b""
    while len(data) < count and (more := port.read(20)):
        data += more
    return list(data + port.read(0.05))


def wait_until(condition):
    deadline = time.perf_counter() + 30
    while not condition():
        assert time.perf_counter() < deadline
        time.sleep(0.01)


def test_every_code_is_one_raw_byte_and_a_holding_box_is_reset(port):
    with opened(port.name, device="triggerbox", pulse_ms=1) as triggers:
        for code in range(1, 256):
            triggers.send(code)
        assert read(port, 511) == [0] + [level for code in range(1, 256) for level in (code, 0)]


@pytest.mark.parametrize("platform", [sys.platform, "win32"])
def test_a_self_resetting_box_gets_only_the_codes_from_one_writer_after_another(
    platform, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        port = VirtualSerialPort()
    with closing(port):
        for codes in ([10, 13, 13], [200]):
            with opened(port.name, device="biosemi") as triggers:
                for code in codes:
                    triggers.send(code)
            assert read(port, len(codes)) == codes


@pytest.mark.parametrize(("device", "least_s"), [("biosemi", 0.016), ("triggerbox", 0.004)])
def test_pulses_sent_together_never_merge(port, monkeypatch, device, least_s):
    times = []
    monkeypatch.setattr(SerialPort, "write", lambda *_: times.append(time.perf_counter()))
    with opened(port.name, device=device, pulse_ms=4) as triggers:
        for _ in range(5):
            triggers.send(7)
    assert len(times) >= 5
    assert min(later - earlier for earlier, later in pairwise(times)) >= least_s


def test_a_delayed_code_waits_for_its_time(port):
    with opened(port.name) as triggers:
        sent = time.perf_counter()
        triggers.send(5, delay_s=0.05)
        assert port.read(20) == b"\x05"
        assert time.perf_counter() - sent >= 0.05


def test_a_stuck_port_holds_up_no_caller_and_its_backlog_is_bounded(port, monkeypatch):
    unstuck = threading.Event()
    monkeypatch.setattr(SerialPort, "write", lambda *_: unstuck.wait())
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with opened(port.name) as triggers:
        for _ in range(1000):
            triggers.send(1)
        assert "faster than" in triggers.error
        unstuck.set()


@posix
def test_an_unplugged_port_is_reported_and_comes_back_without_its_old_codes(port, tmp_path):
    name = tmp_path / "usb"
    name.symlink_to(port.name)
    with closing(VirtualSerialPort()) as replugged, opened(str(name)) as triggers:
        name.unlink()
        port.close()
        triggers.send(1)
        wait_until(lambda: triggers.error)
        assert str(name) in triggers.error and "Plug it back in" in triggers.error
        triggers.send(2)
        name.symlink_to(replugged.name)
        wait_until(lambda: triggers.error is None)
        triggers.send(3)
        assert read(replugged, 1) == [3]


def test_a_missing_port_is_refused_with_the_ports_found(tmp_path):
    with pytest.raises(InputError, match=r"no such port.*Ports found"):
        opened(str(tmp_path / "absent"))


@posix
def test_a_port_in_use_is_refused(port):
    with opened(port.name), pytest.raises(InputError, match="in use"):
        opened(port.name)


def test_a_forbidden_port_names_the_group_to_join(port, monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(InputError, match="dialout"):
        opened(port.name)


@pytest.mark.parametrize("code", [0, 256])
def test_a_code_that_does_not_fit_a_byte_is_refused(port, code):
    with opened(port.name) as triggers, pytest.raises(InputError, match="1 to 255"):
        triggers.send(code)


def test_without_hardware_any_code_is_accepted():
    settings = TriggerSettings()
    with closing(open_triggers(settings)) as triggers:
        triggers.send(769)
    assert not settings.has_hardware and triggers.error is None


def test_settings_replace_the_devices_own_values():
    settings = TriggerSettings(device="arduino", baud=9600, self_resetting=True)
    assert settings.serial_device == (9600, True, 2.5)
