"""Inline SVG drawing. A session ends with a report, and matplotlib would add seconds to that."""

import base64
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike
from PIL import Image

# Okabe and Ito's colours stay apart for colour-blind readers; classes differ in shape too.
BLUE, RED, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#e69f00", "#8a94a0", "#1c2430"
_CLASS_COLOURS = (BLUE, RED, "#009e73", "#cc79a7", ORANGE, "#56b4e9", INK)
_SHAPES = {
    "circle": "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0 -7 0",
    "triangle": "m0 -4.5l4.2 7.5h-8.4z",
    "square": "m-3 -3h6v6h-6z",
    "diamond": "m0 -4.5l4.5 4.5l-4.5 4.5l-4.5 -4.5z",
    "cross": "m-4 -2l2 -2l2 2l2 -2l2 2l-2 2l2 2l-2 2l-2 -2l-2 2l-2 -2l2 -2z",
}
_BLUE_TO_RED = np.array(
    [(33, 102, 172), (146, 197, 222), (247, 247, 247), (244, 165, 130), (178, 24, 43)]
)

Ticks = Sequence[tuple[float, str]]
PERCENT_TICKS = [(share / 100, f"{share}%") for share in range(0, 101, 25)]


def element(name: str, content: object = "", **attributes: object) -> Markup:
    """Return one element. Its attributes are escaped, and so is content that is not `Markup`."""
    pairs = Markup().join(
        Markup(' {}="{}"').format(
            key.rstrip("_").replace("_", "-"), f"{value:.2f}" if isinstance(value, float) else value
        )
        for key, value in attributes.items()
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, pairs, content)


def drawing(width: float, height: float, parts: Iterable[Markup], label: str) -> Markup:
    size = {"width": round(width), "height": round(height)}
    box = "0 0 {width} {height}".format(**size)
    return element("svg", Markup().join(parts), viewBox=box, role="img", aria_label=label, **size)


def text(x: float, y: float, words: str, anchor: str = "middle", **attributes: object) -> Markup:
    return element("text", words, x=x, y=y, text_anchor=anchor, **attributes)


def shortened(words: str, most: int) -> str:
    return words if len(words) <= most else f"{words[: most - 1]}…"


def marks(points: ArrayLike, colour: str, shape: str = "circle", **attributes: object) -> Markup:
    path = "".join(f"M{x:.1f} {y:.1f}{_SHAPES[shape]}" for x, y in np.reshape(points, (-1, 2)))
    return element("path", d=path, fill=colour, **attributes)


def class_style(label: int) -> tuple[str, str]:
    """Return a class's colour and shape."""
    return _CLASS_COLOURS[label % len(_CLASS_COLOURS)], list(_SHAPES)[label % len(_SHAPES)]


def key(name: str, colour: str, shape: str) -> Markup:
    """Return a legend's entry. `shape` is a mark's, or "line", "dashes" or "band"."""
    if shape in _SHAPES:
        sample = marks([12, 6], colour, shape)
    else:
        width, dashes = 12 if shape == "band" else 2, "5 4" if shape == "dashes" else "none"
        sample = element(
            "path", d="M0 6h24", stroke=colour, stroke_width=width, stroke_dasharray=dashes
        )
    return element("span", drawing(24, 12, [sample], shape) + f" {name}")


def colours(values: ArrayLike) -> np.ndarray:
    """Map -1 to blue, 0 to white and 1 to red, as (..., 3) bytes."""
    stops = np.linspace(-1, 1, len(_BLUE_TO_RED))
    planes = [np.interp(np.nan_to_num(values), stops, plane) for plane in _BLUE_TO_RED.T]
    return np.stack(planes, axis=-1).astype(np.uint8)


def image(values: np.ndarray, x: float, y: float, width: float, height: float) -> Markup:
    """Return (rows from the top, columns) values from -1 to 1 as a picture inside the page."""
    buffer = io.BytesIO()
    Image.fromarray(colours(values)).save(buffer, "png")
    address = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return element(
        "image", href=address, x=x, y=y, width=width, height=height, preserveAspectRatio="none"
    )


def colour_bar(low: str, high: str) -> Markup:
    bar = drawing(120, 12, [image(np.linspace(-1, 1, 64)[None], 0, 0, 120, 12)], "colour scale")
    return element("span", f"{low} " + bar + f" {high}")


def round_ticks(low: float, high: float, *, whole: bool = False) -> Ticks:
    """Return about five round values between the two."""
    rough = max((high - low) / 6, 1 if whole else 1e-9)
    decade = 10 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return [(value, f"{value:g}") for value in values.tolist()]


class Chart:
    """A pair of axes. What is drawn on them is given in the data's units."""

    def __init__(
        self,
        title: str,
        size: tuple[int, int],
        x: tuple[float, float],
        y: tuple[float, float],
        *,
        labels: tuple[str, str] = ("", ""),
        x_ticks: Ticks | None = None,
        y_ticks: Ticks | None = None,
    ) -> None:
        self._title, self._size, self._x, self._y = title, size, x, y
        self._across, self._up = (54, size[0] - 12), (size[1] - 38, 26)
        (left, right), (bottom, top) = self._across, self._up
        middle = (top + bottom) / 2
        self._labelled: list[np.ndarray] = []
        self._parts = [
            text(left, 16, title, "start", class_="title"),
            text((left + right) / 2, size[1] - 5, labels[0]),
            text(-middle, 12, labels[1], transform="rotate(-90)"),
        ]
        for value, words in round_ticks(*x) if x_ticks is None else x_ticks:
            self._parts.append(text(self._place(value, y[0])[0], bottom + 16, words))
        for value, words in round_ticks(*y) if y_ticks is None else y_ticks:
            self.line(x, (value, value), "#e8ecf0", width=1)
            self._parts.append(text(left - 6, self._place(x[0], value)[1] + 4, words, "end"))
        self._parts.append(
            element("path", d=f"M{left} {top}V{bottom}H{right}", fill="none", stroke=GREY)
        )

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, *, width: float = 2, dashed: bool = False
    ) -> None:
        self.segments(self._pair(x, y)[None], colour, width=width, dashed=dashed)

    def segments(
        self, lines: np.ndarray, colour: str, *, width: float = 2, dashed: bool = False
    ) -> None:
        """Draw (lines, points, 2)."""
        path = "".join(self._path(*line.T) for line in lines)
        style = {"stroke_width": width, "stroke_dasharray": "5 4" if dashed else "none"}
        self._parts.append(
            element("path", d=path, fill="none", stroke=colour, stroke_linejoin="round", **style)
        )

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        outline = np.concatenate([self._pair(x, low), self._pair(x, high)[::-1]])
        self._parts.append(element("path", d=self._path(*outline.T), fill=colour))

    def points(
        self, x: ArrayLike, y: ArrayLike, colour: str, shape: str = "circle", opacity: float = 1
    ) -> None:
        self._parts.append(marks(self._place(x, y), colour, shape, opacity=opacity))

    def label(self, x: float, y: float, words: str) -> None:
        """Write a few characters beside a point, unless they would cover an earlier label."""
        place = self._place(x, y)
        if not any((np.abs(place - other) < (34, 13)).all() for other in self._labelled):
            self._labelled.append(place)
            self._parts.append(text(place[0] + 6, place[1] - 6, words, "start"))

    def picture(self, values: np.ndarray) -> None:
        """Fill the axes with (rows from the bottom, columns) values from -1 to 1."""
        (left, right), (bottom, top) = self._across, self._up
        self._parts.append(image(values[::-1], left, top, right - left, bottom - top))

    def finish(self) -> Markup:
        return drawing(*self._size, self._parts, self._title)

    @staticmethod
    def _pair(x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return np.stack(np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)), axis=-1)

    def _place(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return pixels. A point beyond the axes is put on their edge."""
        across = np.interp(np.asarray(x, float), self._x, self._across)
        return self._pair(across, np.interp(np.asarray(y, float), self._y, self._up))

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        return "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in self._place(x, y))
