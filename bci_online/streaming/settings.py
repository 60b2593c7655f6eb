"""The `[events]`, `[signal]`, `[trial]` and `[artifacts]` sections."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, StringConstraints, field_validator, model_validator

from drivers.errors import InputError
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings

MAX_WINDOW_S = 30.0
MAX_CLASSES = 32
MAX_BANDS = 16

_Text = Annotated[str, StringConstraints(min_length=1, max_length=200)]
_Labels = Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)]
_Hz = Annotated[float, Field(ge=0.01, le=MAX_RATE_HZ / 2)]
Event = Annotated[StrictInt, Field(ge=1, le=0xFFFF)] | _Text

# "31", "31.0", and BrainVision's "Stimulus/S 31"
_NUMBER = re.compile(r"(?:Stimulus/S *|S +)?0*([0-9]{1,9})(?:\.0*)?")


def event_key(event: int | str) -> str:
    """Return the form on which events are matched, so that code 31 and marker "31" are one."""
    text = str(event).strip()
    number = _NUMBER.fullmatch(text)
    return number[1] if number else text


class EventSettings(Settings):
    """Which events are cues, and of which class."""

    classes: dict[_Text, Event | tuple[Event, ...]] = Field(default={"left": 1, "right": 2})
    # When set, these start the trials, and each takes the class that was last announced.
    onsets: tuple[Event, ...] = ()
    mask: int | None = Field(default=None, ge=1, le=0xFFFFFF)  # None: the inputs that are wired

    @model_validator(mode="after")
    def _classes_are_distinct(self) -> Self:
        if not 2 <= len(self.classes) <= MAX_CLASSES:
            raise ValueError(f"give 2 to {MAX_CLASSES} classes, not {len(self.classes)}")
        if "n/a" in self.classes:
            raise ValueError("n/a marks a missing value in tables; name the class otherwise")
        seen = dict.fromkeys(map(event_key, self.onsets), "onsets")
        for name in self.classes:
            if not self.keys_of(name):
                raise ValueError(f"class {name} has no event; give it a code or a marker text")
            for key in self.keys_of(name):
                if seen.setdefault(key, name) != name:
                    raise ValueError(f"{seen[key]} and {name} both use {key}; give each its own")
        return self

    def keys_of(self, name: str) -> tuple[str, ...]:
        events = self.classes[name]
        return tuple(map(event_key, events if isinstance(events, tuple) else (events,)))

    def cue_codes(self) -> dict[str, int]:
        """Return the code that the stimulus sends for each class: its first numeric event."""
        numeric = {name: [k for k in self.keys_of(name) if k.isdecimal()] for name in self.classes}
        if lacking := [name for name, codes in numeric.items() if not codes]:
            raise InputError(
                f"The stimulus sends numeric codes, but {', '.join(lacking)} has only marker text. "
                'Add a code in [events.classes], as in left = [1, "T1"].'
            )
        return {name: int(codes[0]) for name, codes in numeric.items()}


class SignalSettings(Settings):
    """From raw channels to filtered ones. A key left out takes the decoder's own default."""

    channels: _Labels | None = None  # None: every EEG channel
    exclude: _Labels = ()
    reference: Literal["none", "average"] | Annotated[_Labels, Field(min_length=1)] = "none"
    bands: (
        Annotated[tuple[tuple[_Hz, _Hz], ...], Field(min_length=1, max_length=MAX_BANDS)] | None
    ) = None
    filter_order: int | None = Field(default=None, ge=1, le=8)
    notch: Annotated[tuple[_Hz, ...], Field(max_length=8)] = (50.0, 60.0)
    rate: float | None = Field(default=None, ge=8, le=4096)  # after decimation

    @field_validator("notch", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        for low_hz, high_hz in self.bands or ():
            if low_hz >= high_hz:
                raise ValueError(f"the band [{low_hz:g}, {high_hz:g}] must go from low to high")
        return self


class TrialSettings(Settings):
    """The stretch of signal that a decision rests on."""

    window: tuple[float, float] = (0.5, 2.5)  # seconds after the cue

    @field_validator("window")
    @classmethod
    def _a_usable_span(cls, window: tuple[float, float]) -> tuple[float, float]:
        start_s, end_s = window
        if not (start_s >= -5 and 0.1 <= end_s <= MAX_WINDOW_S and end_s - start_s >= 0.1):
            raise ValueError(
                f"give [start, end] at least 0.1 s apart, starting from -5 s and ending between "
                f"0.1 and {MAX_WINDOW_S:g} s after the cue, not {list(window)}"
            )
        return window


class ArtifactSettings(Settings):
    """What makes a trial an artifact."""

    enabled: bool = True
    emg_channels: _Labels = ()  # mouth electrodes for the EMG control
    emg_baseline: tuple[Event, Event] = (13, 14)  # the events that start and end its baseline
