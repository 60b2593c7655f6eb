"""The outputs that hold a device on: over a serial port, UDP and LSL."""

import json
import socket
import time
from typing import Any, Self

from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.lsl.streams import load_pylsl
from drivers.outputs.base import Output
from drivers.outputs.commands import Codes
from drivers.outputs.serial_port import PromptSerialPort
from drivers.outputs.settings import TriggerSettings
from drivers.settings import Settings

_LSL_FLUSH_S = 0.2


class SerialSettings(TriggerSettings):
    codes: Codes = Field(default={}, description="The codes of the classes.")
    stop_code: int = Field(default=0, ge=0, le=255, description="The byte that stops the device.")
    heartbeat_code: int = Field(
        default=255, ge=0, le=255, description="The byte that lets the device stay on."
    )

    @model_validator(mode="after")
    def _one_port_and_distinct_bytes(self) -> Self:
        if not self.serial or self.parallel:
            raise ValueError('kind = "serial" needs a port in `serial`, and none in `parallel`')
        own = {self.stop_code, self.heartbeat_code}
        if len(own) < 2 or own & set(self.codes.values()):
            raise ValueError(
                f"stop_code ({self.stop_code}) and heartbeat_code ({self.heartbeat_code}) must "
                "differ from each other and from every code in [commands.codes]"
            )
        return self


class SerialOutput(Output):
    """Start, stop and heartbeat as one raw byte each on a serial port."""

    name = "serial"
    Settings = SerialSettings

    def __init__(self, settings: SerialSettings) -> None:
        super().__init__(settings)
        assert settings.serial
        self._port = PromptSerialPort(settings.serial, settings.serial_device.baud)
        time.sleep(settings.serial_device.settle_s)

    def start(self, name: str, code: int) -> None:
        self._port.write(code)

    def stop(self) -> None:
        self._port.write(self.settings.stop_code)

    def heartbeat(self) -> None:
        self._port.write(self.settings.heartbeat_code)

    def close(self) -> None:
        self._port.close()


class _JsonOutput(Output):
    """Each command is one JSON object. `sequence` lets a receiver drop one that was overtaken."""

    _sequence = 0

    def start(self, name: str, code: int) -> None:
        self._say({"command": "start", "class": name, "code": code})

    def stop(self) -> None:
        self._say({"command": "stop"})

    def heartbeat(self) -> None:
        self._say({"command": "heartbeat"})

    def _say(self, message: dict[str, object]) -> None:
        self._sequence += 1
        self._send(json.dumps(message | {"sequence": self._sequence}))

    def _send(self, text: str) -> None:
        raise NotImplementedError


class UdpSettings(Settings):
    host: str = Field(
        default="127.0.0.1", min_length=1, description="The computer that gets the commands."
    )
    port: int = Field(default=5005, ge=1, le=65535, description="Its UDP port.")


class UdpOutput(_JsonOutput):
    """Start, stop and heartbeat as JSON datagrams, to this computer unless `host` is set."""

    name = "udp"
    Settings = UdpSettings

    def __init__(self, settings: UdpSettings) -> None:
        try:
            # A name is looked up once, here: a look-up can take seconds. IPv4 comes first.
            found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_DGRAM)
            family, _, _, _, address = min(found, key=lambda each: each[0])
            self._address: tuple[Any, ...] = address
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot send commands to {settings.host!r} ({error}). Set commands.host to the "
                "name or address of the device's computer."
            ) from error
        self._socket.setblocking(False)

    def _send(self, text: str) -> None:
        self._socket.sendto(text.encode(), self._address)

    def close(self) -> None:
        self._socket.close()


class LslSettings(Settings):
    stream: str = Field(
        default="bci-online-commands", min_length=1, description="The name of the LSL stream."
    )


class LslOutput(_JsonOutput):
    """Start, stop and heartbeat as JSON strings on an LSL stream of type Commands."""

    name = "lsl"
    Settings = LslSettings

    def __init__(self, settings: LslSettings) -> None:
        pylsl = load_pylsl()
        # The source id is the same in every session, so that a device's inlet finds the next one.
        source_id = f"{settings.stream}-{socket.gethostname()}"
        info = pylsl.StreamInfo(settings.stream, "Commands", 1, 0, "string", source_id)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=1)

    def _send(self, text: str) -> None:
        self._outlet.push_sample([text])

    def close(self) -> None:
        if self._outlet.have_consumers():
            time.sleep(_LSL_FLUSH_S)  # liblsl drops what it has not yet sent, such as the last stop
        del self._outlet
