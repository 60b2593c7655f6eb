"""The `[events]` section."""

import re
from typing import Annotated, Self

from pydantic import Field, StrictInt, StringConstraints, model_validator

from drivers.errors import InputError
from drivers.settings import Settings

MAX_CLASSES = 32

_Text = Annotated[str, StringConstraints(min_length=1, max_length=200)]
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
