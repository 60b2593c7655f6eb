"""What a display draws on. It only collects shapes, so it needs no window."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ARC = np.linspace(-np.pi / 2, np.pi / 2, 13)
_TURN = np.linspace(0, 2 * np.pi, 96, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_MOST_SHAPES = 2000
_NAMED = {
    "white": "#ffffff",
    "black": "#000000",
    "grey": "#808080",
    "gray": "#808080",
    "red": "#e5484d",
    "green": "#3fb96b",
    "blue": "#4c9aff",
    "yellow": "#f5d90a",
    "orange": "#ffb000",
}


class Polygon(NamedTuple):
    points: NDArray[np.float64]  # (corners, 2)
    color: str
    convex: bool


class Writing(NamedTuple):
    text: str
    x: float
    y: float
    height: float
    color: str


class Image(NamedTuple):
    path: Path
    x: float
    y: float
    height: float


class Standard(NamedTuple):
    """Whatever the protocol shows in this phase."""


Shape = Polygon | Writing | Image | Standard


class Canvas:
    """One frame's drawing. Later shapes cover earlier ones.

    (0, 0) is the middle, and y points up. Lengths are fractions of the window's height, so y
    runs from -0.5 to 0.5 and x from `-width / 2` to `width / 2`. A colour is "#rrggbb" or a
    plain name such as "white". `background`, `text_color` and `feedback_color` are the protocol's.
    """

    def __init__(
        self,
        width: float = 4 / 3,
        background: str = "#303030",
        text_color: str = "#ffffff",
        feedback_color: str = "#ffb000",
    ) -> None:
        self.width, self.background = width, background
        self.text_color, self.feedback_color = text_color, feedback_color
        self.shapes: list[Shape] = []

    def standard(self) -> None:
        """Draw what the protocol shows in this phase: its cross, cue, text or feedback."""
        self._add(Standard())

    def rectangle(
        self, x: float, y: float, width: float, height: float, color: str = "white"
    ) -> None:
        """Fill a rectangle whose middle is at (x, y)."""
        corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2)
        self._fill(corners + np.array([x, y]), color, convex=True)

    def circle(self, x: float, y: float, radius: float, color: str = "white") -> None:
        self._fill(_CIRCLE * radius + (x, y), color, convex=True)

    def line(self, start: ArrayLike, end: ArrayLike, width: float, color: str = "white") -> None:
        """Draw a line with round ends between two (x, y) points."""
        ends = np.array([start, end], float)
        along = ends[1] - ends[0]
        angles = _ARC + np.arctan2(along[1], along[0])
        cap = np.column_stack([np.cos(angles), np.sin(angles)]) * (width / 2)
        self._fill(np.vstack([ends[1] + cap, ends[0] - cap]), color, convex=True)

    def polygon(self, points: ArrayLike, color: str = "white") -> None:
        """Fill the outline through three or more (x, y) points."""
        self._fill(points, color, convex=False)

    def text(
        self, text: str, x: float = 0, y: float = 0, height: float = 0.05, color: str | None = None
    ) -> None:
        """Write centred text. New text is slow to lay out, so do not change it on every frame."""
        _check_finite([x, y, height])
        self._add(Writing(str(text), x, y, height, _hex(color or self.text_color)))

    def image(self, path: Path | str, x: float = 0, y: float = 0, height: float = 0.5) -> None:
        """Draw a PNG or JPEG file, in its own proportions."""
        _check_finite([x, y, height])
        self._add(Image(Path(path), x, y, height))

    def _fill(self, points: ArrayLike, color: str, *, convex: bool) -> None:
        corners = np.array(points, float, order="C")
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise ValueError(f"A polygon needs three or more (x, y) points, not {corners.shape}.")
        _check_finite(corners)
        self._add(Polygon(corners, _hex(color), convex or _is_convex(corners)))

    def _add(self, shape: Shape) -> None:
        if len(self.shapes) >= _MOST_SHAPES:
            raise ValueError(f"A frame can hold {_MOST_SHAPES} shapes at most.")
        self.shapes.append(shape)


def blend(one: str, other: str, share: float) -> str:
    """Return the colour that lies `share` of the way from one colour to another."""
    pairs = zip(bytes.fromhex(_hex(one)[1:]), bytes.fromhex(_hex(other)[1:]), strict=True)
    return "#" + bytes(round(a + (b - a) * share) for a, b in pairs).hex()


def _is_convex(corners: NDArray[np.float64]) -> bool:
    """Whether the outline turns one way only, and once around."""
    sides = np.diff(corners @ (1, 1j), append=corners[0] @ (1, 1j))
    turns = np.angle(np.roll(sides, -1) * sides.conj())
    return bool(np.isclose(np.abs(turns).sum(), 2 * np.pi))


def _hex(color: str) -> str:
    if color in _NAMED or re.fullmatch(r"#[0-9a-fA-F]{6}", str(color)):
        return _NAMED.get(color, color)
    raise ValueError(f'{color!r} is no colour. Give "#rrggbb", or one of {", ".join(_NAMED)}.')


def _check_finite(numbers: ArrayLike) -> None:
    if not np.isfinite(numbers).all():
        raise ValueError("A shape's position and size must be finite numbers.")
