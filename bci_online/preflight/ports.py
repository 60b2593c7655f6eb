"""The serial and parallel ports. Nothing is written, and a `[commands]` port is never opened."""

import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from serial.tools.list_ports import comports

from bci_online.config.schema import Config
from bci_online.preflight.findings import Finding
from drivers.errors import InputError
from drivers.outputs.parallel_port import open_parallel
from drivers.outputs.serial_port import SerialPort
from drivers.outputs.settings import TriggerSettings
from drivers.outputs.triggers import Port


def check_ports(config: Config) -> Iterator[Finding]:
    found = {port.device: port.description for port in sorted(comports())}
    listing = (
        name if what in ("n/a", name) else f"{name} ({what})" for name, what in found.items()
    )
    yield Finding("note", f"Serial ports: {', '.join(listing) or 'none'}")
    if sys.platform == "linux":
        parallel = sorted(map(str, Path("/dev").glob("parport*")))
        yield Finding("note", f"Parallel ports: {', '.join(parallel) or 'none'}")
    refuse_shared_port(config)
    triggers = config.triggers
    if triggers.serial:
        yield _try_to_open(partial(SerialPort, triggers.serial, triggers.serial_device.baud))
    if triggers.parallel:
        yield _try_to_open(partial(open_parallel, triggers.parallel))
    if not triggers.has_hardware:
        yield Finding("note", "[triggers] has no port, so codes travel as LSL markers only.")
    for name in _names(config.commands):
        yield _look_at_command_port(name, set(found))


def refuse_shared_port(config: Config) -> None:
    """A cue's code must never reach an orthosis or a stimulator."""
    commanded = set(map(_identity, _names(config.commands)))
    for name in _names(config.triggers):
        if _identity(name) in commanded:
            raise InputError(
                f"{name} is the port of both [triggers] and [commands], so it was not opened. "
                "Give each its own; on two computers, give each computer its own config."
            )


def _names(settings: TriggerSettings) -> list[str]:
    return [name for name in (settings.serial, settings.parallel) if name]


def _identity(name: str) -> str | int:
    """What two spellings of one port have in common."""
    try:
        return int(name, 16)
    except ValueError:
        is_path = sys.platform != "win32" and "://" not in name
        return os.path.realpath(name) if is_path else name.upper().removeprefix("\\\\.\\")


def _try_to_open(open_port: Callable[[], Port]) -> Finding:
    try:
        port = open_port()
    except InputError as error:
        return Finding("fail", str(error))
    port.close()
    return Finding("ok", f"[triggers] {port.label} opens")


def _look_at_command_port(name: str, serial_ports: set[str]) -> Finding:
    """Opening a port can restart the board behind it, which may move what it drives."""
    identity = _identity(name)
    if isinstance(identity, int) or "://" in name:
        return Finding("note", f"[commands] port {name} cannot be checked without opening it.")
    on_windows = sys.platform == "win32"
    if not (identity in serial_ports if on_windows else os.access(name, os.F_OK)):
        return Finding(
            "fail", f"[commands] port {name} is not there. Plug the device in, or correct its name."
        )
    if not (on_windows or os.access(name, os.R_OK | os.W_OK)):
        return Finding(
            "fail",
            f"[commands] port {name}: permission denied. Join the group dialout (serial) or lp "
            "(parallel) with `sudo usermod -aG GROUP $USER`, then log in again.",
        )
    return Finding("ok", f"[commands] port {name} is there; it was not opened")
