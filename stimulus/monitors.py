"""Number the screens by their geometry, because Qt and pyglet list them in different orders."""

from collections.abc import Iterable
from typing import NamedTuple


class Rect(NamedTuple):
    """A screen's place on the desktop, in pixels."""

    x: int
    y: int
    width: int
    height: int


def ordered(screens: Iterable[Rect]) -> list[Rect]:
    """Return the screens as `display.screen` counts them: the one at (0, 0), then left to right.

    Only the corner is compared: with display scaling, toolkits disagree on a screen's size.
    """
    return sorted(screens, key=lambda each: ((each.x, each.y) != (0, 0), each.x, each.y))


def screen_problem(number: int, n_monitors: int) -> str | None:
    """Say so if the wanted screen is not there."""
    if number < n_monitors:
        return None
    return (
        f"There is no screen {number}, so cues go to screen 0. Connect it and extend the desktop "
        "to it, or lower display.screen, which counts from 0."
    )
