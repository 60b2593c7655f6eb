"""The `[triggers]` section, and what each kind of serial trigger box expects."""

from typing import Literal, NamedTuple

from pydantic import Field, field_validator

from drivers.settings import Settings


class SerialDevice(NamedTuple):
    """How to drive one kind of box."""

    baud: int
    self_resetting: bool  # It ends its own pulse; otherwise we write 0 to end it.
    settle_s: float  # Bytes written this soon after opening may be lost.


_DEVICES = {
    "biosemi": SerialDevice(115_200, self_resetting=True, settle_s=2.0),
    "triggerbox": SerialDevice(115_200, self_resetting=False, settle_s=0.0),
    "triggerbox-plus": SerialDevice(2_000_000, self_resetting=False, settle_s=0.0),
    "mmbt-s": SerialDevice(9600, self_resetting=False, settle_s=0.0),
    "arduino": SerialDevice(115_200, self_resetting=False, settle_s=2.5),
}


class TriggerSettings(Settings):
    """The hardware ports that every code is written to. By default there are none."""

    serial: str | None = Field(
        default=None,
        min_length=1,
        description='A serial port, such as "COM3" or "/dev/ttyUSB0", or a pyserial URL.',
    )
    device: Literal["biosemi", "triggerbox", "triggerbox-plus", "mmbt-s", "arduino"] = Field(
        default="biosemi",
        description="The kind of serial box, which sets baud, self_resetting and settle_s.",
    )
    parallel: str | None = Field(
        default=None,
        min_length=1,
        description='A parallel port: "/dev/parport0" on Linux, an address such as "0x378" on '
        "Windows.",
    )
    pulse_ms: float = Field(
        default=10.0,
        ge=1,
        le=1000,
        description="The length of a pulse and of the gap after it, which must span two samples.",
    )
    baud: int | None = Field(
        default=None, ge=300, le=12_000_000, description="The serial rate, if not the box's own."
    )
    self_resetting: bool | None = Field(
        default=None, description="Whether the box ends its own pulse; if not, it is sent a 0."
    )
    settle_s: float | None = Field(
        default=None,
        ge=0,
        le=30,
        description="The wait after opening the serial port, during which a box may lose bytes.",
    )

    @field_validator("parallel", mode="before")
    @classmethod
    def _address_as_text(cls, value: object) -> object:
        # TOML reads an unquoted 0x378 as a number.
        return hex(value) if type(value) is int else value

    @property
    def has_hardware(self) -> bool:
        return self.serial is not None or self.parallel is not None

    @property
    def serial_device(self) -> SerialDevice:
        """The device's values, with the ones set here in their place."""
        changes = self.model_dump(include=set(SerialDevice._fields), exclude_none=True)
        return _DEVICES[self.device]._replace(**changes)
