"""The `[source]` section: where live samples come from."""

from collections import Counter
from typing import Literal

from pydantic import Field, field_validator

from drivers.biosemi.caps import CAPS, EXG, SENSORS
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings


class SourceSettings(Settings):
    """An ActiView TCP server or an LSL stream. Each kind ignores the other's keys."""

    kind: Literal["actiview", "lsl"] = "actiview"
    # A cap's name, or labels in wire order without Status. LSL uses a list, and only for a stream
    # that has no labels of its own.
    channels: str | tuple[str, ...] = "biosemi64"
    # Names of the LSL marker streams to take; true takes all of type Markers, false none.
    markers: bool | tuple[str, ...] = True
    connect_timeout_s: float = Field(default=10.0, gt=0, le=3600)

    # ActiView sends no header, so these must be copied from its TCP tab.
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8888, ge=1, le=65535)
    rate: float = Field(default=2048.0, ge=1, le=MAX_RATE_HZ)
    exg: bool = False  # EXG1-EXG8 follow the channels
    sensors: bool = False  # the seven sensors follow those
    status: bool = True  # Status ends the frame
    check_channels: bool = True
    check_rate: bool = True

    # LSL: an empty value matches anything, but with all three empty the type must be EEG.
    name: str = ""
    type: str = ""
    source_id: str = ""
    unit: Literal["auto", "V", "mV", "uV", "nV"] = "auto"

    @field_validator("channels")
    @classmethod
    def _a_cap_or_distinct_labels(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if isinstance(value, str):
            if value not in CAPS:
                raise ValueError(f"{value!r} is no cap; give a list, or one of {', '.join(CAPS)}")
        elif not 1 <= len(value) <= MAX_CHANNELS:
            raise ValueError(f"give between 1 and {MAX_CHANNELS} labels, not {len(value)}")
        elif repeated := [label for label, count in Counter(value).items() if count > 1]:
            raise ValueError(f"{', '.join(repeated)} is listed more than once")
        return value

    @property
    def labels(self) -> tuple[str, ...]:
        """The signal channels of an ActiView frame, in wire order."""
        cap = CAPS[self.channels] if isinstance(self.channels, str) else self.channels
        return cap + (EXG if self.exg else ()) + (SENSORS if self.sensors else ())
