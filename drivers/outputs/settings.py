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

    serial: str | None = Field(default=None, min_length=1)
    device: Literal["biosemi", "triggerbox", "triggerbox-plus", "mmbt-s", "arduino"] = "biosemi"
    parallel: str | None = Field(default=None, min_length=1)
    pulse_ms: float = Field(default=10.0, ge=1, le=1000)
    # Each of these three, when set, replaces the device's own value.
    baud: int | None = Field(default=None, ge=300, le=12_000_000)
    self_resetting: bool | None = None
    settle_s: float | None = Field(default=None, ge=0, le=30)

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
