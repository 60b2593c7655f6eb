"""The `[events]` section."""

import json
import re
from fnmatch import fnmatchcase
from typing import Annotated, Self

from pydantic import Field, StrictInt, StringConstraints, model_validator

from drivers.errors import InputError
from drivers.settings import Settings

MAX_CLASSES = 32

_Text = Annotated[str, StringConstraints(min_length=1, max_length=200)]
Event = Annotated[StrictInt, Field(ge=1, le=0xFFFF)] | _Text

# "31", "31.0", "3.1e+01", "[31]", and BrainVision's "Stimulus/S 31"
_NUMBER = re.compile(r"(?:Stimulus/S *|S +)?\+?([0-9]{1,20}(?:\.[0-9]*)?(?:[eE]\+[0-9]{1,2})?)")


def event_key(event: int | str) -> str:
    """Return the form on which events are matched, so that code 31 and marker "31" are one."""
    text = str(event).strip()
    number = _NUMBER.fullmatch(text[1:-1] if text[:1] + text[-1:] == "[]" else text)
    if number and (value := float(number[1])).is_integer() and value < 1e9:
        return str(int(value))
    return text


class EventSettings(Settings):
    """Which events are cues, and of which class."""

    classes: dict[_Text, Event | tuple[Event, ...]] = Field(
        default={"left": 1, "right": 2},
        description="Each class with its trigger codes or marker texts, in which * stands for "
        'anything, as in "trial,*,left".',
    )
    onsets: tuple[Event, ...] = Field(
        default=(),
        description="When given, these events start the trials, each of the class last announced.",
    )
    mask: int | None = Field(
        default=None,
        ge=1,
        le=0xFFFFFF,
        description="The bits of Status that carry codes; by default, the inputs that are wired.",
    )
    field: _Text | None = Field(
        default=None,
        description='The field of a JSON marker that holds the cue, such as "cue" or "trial.side".',
    )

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

    def cues(self) -> dict[str, str]:
        """Return the class of each code, text or pattern."""
        return {key: name for name in self.classes for key in self.keys_of(name)}

    def key_of(self, text: str) -> str:
        """Return the key of a marker: the configured event that it matches, or else its own."""
        keys = [*self.cues(), *map(event_key, self.onsets)]
        if (key := event_key(text)) in keys:
            return key
        if self.field and (value := _json_field(text, self.field)) is not None:
            key = event_key(value)
        matches = [each for each in keys if "*" in each and _fits(key, each)]
        # A text that fits the patterns of two classes is a cue of neither.
        is_clear = len({self.cues().get(each) for each in matches}) == 1
        return matches[0] if is_clear and key not in keys else key

    def is_cue(self, text: str) -> bool:
        """Whether a marker names a class."""
        return self.key_of(text) in self.cues()

    def cue_codes(self) -> dict[str, int]:
        """Return the code that the stimulus sends for each class: its first numeric event."""
        numeric = {name: [k for k in self.keys_of(name) if k.isdecimal()] for name in self.classes}
        if lacking := [name for name, codes in numeric.items() if not codes]:
            raise InputError(
                f"The stimulus sends numeric codes, but {', '.join(lacking)} has only marker text. "
                'Add a code in [events.classes], as in left = [1, "T1"].'
            )
        return {name: int(codes[0]) for name, codes in numeric.items()}


def _fits(text: str, pattern: str) -> bool:
    return fnmatchcase(text, re.sub(r"([\[?])", r"[\1]", pattern))


def _json_field(text: str, path: str) -> str | None:
    try:
        value = json.loads(text)
        for name in [path] if path in value else path.split("."):
            value = value[int(name) if isinstance(value, list) else name]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    return value if isinstance(value, str) else json.dumps(value)
