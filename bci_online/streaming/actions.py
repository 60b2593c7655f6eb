"""What the operator and the session do, carried as markers so that a replay repeats it.

An action at sample S enters the stream before sample S does. It applies to every window that
ends after S, so its effect does not depend on how the samples were chunked.
"""

import bisect
import json
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from drivers.source import Marker

PREFIX = "bci-online:"


class Action(NamedTuple):
    """One action; docs/reference/files.md lists the names and their values."""

    sample: int
    name: str
    value: Any = None  # whatever JSON can hold, in under 250 bytes

    def marker(self) -> Marker:
        # MNE reads "@@" in an annotation as the start of a channel's name.
        value = json.dumps(self.value, separators=(",", ":")).replace("@", "\\u0040")
        return Marker(self.sample, f"{PREFIX}{self.name}={value}")


def action_of(marker: Marker) -> Action | None:
    """Return the action that a marker carries, or None for any other marker."""
    if not marker.text.startswith(PREFIX):
        return None
    name, _, value = marker.text.removeprefix(PREFIX).partition("=")
    try:
        return Action(marker.sample, name, json.loads(value))
    except (ValueError, RecursionError):
        return None


def from_outside(marker: Marker) -> Marker:
    """Keep a marker that the session did not make from passing for an action."""
    return marker._replace(text=marker.text.replace(PREFIX, "bci-online;"))


def join_gap(rate_hz: float) -> int:
    """Return the gap that stands before a `part` action: too long for any window to bridge."""
    return math.ceil(10 * rate_hz)


class ActionQueue:
    """Holds the actions with the given names until the signal has reached them."""

    def __init__(self, *names: str) -> None:
        self._names = names
        self._waiting: list[Action] = []

    def add(self, markers: Iterable[Marker]) -> None:
        for action in map(action_of, markers):
            if action and action.name in self._names:
                bisect.insort(self._waiting, action, key=lambda each: each.sample)

    def due(self, end_sample: int) -> list[Action]:
        """Take, in order, those that apply to a window which ends at `end_sample` (exclusive)."""
        count = bisect.bisect_left(self._waiting, end_sample, key=lambda each: each.sample)
        due, self._waiting = self._waiting[:count], self._waiting[count:]
        return due
