"""What a stream says about itself. LSL and XDF use the same XML for it."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from drivers.channels import is_trigger, kind_of
from drivers.source import ChannelKind

_TRIGGER_TYPES = {"trigger", "trg", "stim", "status", "marker", "markers"}
_EXG_TYPES = {"exg", "eog", "emg", "ecg"}
_EEG_TYPES = {"eeg", ""}


class Channel(NamedTuple):
    label: str = ""
    type: str = ""  # in lower case, as is the unit
    unit: str = ""

    @classmethod
    def declared(cls, text_of: Callable[[str], str]) -> "Channel":
        """Read a `<channel>` element, given a function that returns the text of its children."""
        label = text_of("label").strip() or text_of("name").strip()
        unit = text_of("unit").strip() or text_of("units").strip()
        return cls(label, text_of("type").strip().casefold(), unit.casefold())

    @property
    def is_trigger(self) -> bool:
        return is_trigger(self.label) or self.type in _TRIGGER_TYPES

    @property
    def kind(self) -> ChannelKind:
        if self.type in _EXG_TYPES:
            return "exg"
        return kind_of(self.label) if self.type in _EEG_TYPES else "other"


class Description(NamedTuple):
    """A stream's header. `channels` is empty where the stream was only seen, and not asked."""

    name: str
    type: str
    source_id: str
    hostname: str
    n_channels: int
    rate_hz: float  # 0 for an irregular stream, such as markers
    format: str = "float32"
    channels: tuple[Channel, ...] = ()
    simulated: bool = False

    @classmethod
    def declared(
        cls, text_of: Callable[[str], str], channels: Iterable[Channel], *, simulated: bool
    ) -> "Description":
        """Read an `<info>` element, given a function that returns the text of its children."""
        rate_hz = float(text_of("nominal_srate") or 0)
        return cls(
            text_of("name"),
            text_of("type"),
            text_of("source_id"),
            text_of("hostname"),
            int(text_of("channel_count")),
            rate_hz if 0 < rate_hz < math.inf else 0.0,
            text_of("channel_format"),
            tuple(channels),
            simulated,
        )

    def columns(self) -> list[Channel]:
        """One entry for each channel; what the stream does not tell is empty."""
        return [*self.channels, *[Channel()] * self.n_channels][: self.n_channels]

    def __str__(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "irregular"
        return (
            f'"{self.name}" (type "{self.type}", source_id "{self.source_id}", '
            f"{self.n_channels} channels, {rate}, on {self.hostname or 'an unnamed computer'})"
        )


def listing(streams: Iterable[Description]) -> str:
    return "; ".join(map(str, sorted(streams))) or "none"
