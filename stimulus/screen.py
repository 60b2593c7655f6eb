"""The participant's window. PsychoPy is imported only once one is opened."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

from drivers.errors import InputError, require
from stimulus import desktop
from stimulus.displays.canvas import Canvas, Image, Polygon, Shape, Standard, Writing
from stimulus.monitors import Rect, ordered, screen_problem
from stimulus.polygons import PolygonPainter
from stimulus.protocol import Protocol
from stimulus.schedule import Picture
from stimulus.settings import DisplaySettings

__all__ = ["Screen", "screen_problem"]

# Lengths are fractions of the window's height. Outlines point right.
_ARROW = [(-0.15, 0.035), (0.03, 0.035), (0.03, 0.1), (0.15, 0)]
_OUTLINES = {
    "arrow": _ARROW + [(x, -y) for x, y in reversed(_ARROW[:-1])],
    "triangle": [(-0.06, 0.104), (0.12, 0), (-0.06, -0.104)],
}
_DEGREES_CLOCKWISE = {"right": 0, "down": 90, "left": 180, "up": 270}
_TEXT_HEIGHTS = {"word": 0.1, "text": 0.05, "page": 0.036}
_DOT_RADIUS = 0.025
_PATCH_SIDE = 0.08
_BLUE = "#0050e6"
_ALARM_RED = "#c62828"
_HINT_GREY = "#909090"
_CORNER_PX = (80, 220)  # of a small window: over the console's traces, not its decisions


class Screen:
    """Draws pictures and reads keys. Set its attributes, then `flip`."""

    def __init__(self, settings: DisplaySettings, protocol: Protocol) -> None:
        self.picture = Picture("blank")
        self.shapes: Sequence[Shape] = (Standard(),)  # `Standard` stands for the picture.
        self.patch_lit = False
        self.alarm = self.hint = ""  # Lines for the operator, at the top and at the bottom.
        self.shape_error: Exception | None = None  # Why one of `shapes` could not be drawn.
        self._protocol = protocol
        self._parts: dict[Picture, list[Any]] = {}
        try:
            psychopy = require("psychopy", extra="stimulus", purpose="Showing cues")
            import pyglet
            from psychopy import event, logging, visual

            logging.console.setLevel(logging.ERROR)
            listed = [
                Rect(each.x, each.y, each.width, each.height)
                for each in pyglet.canvas.get_display().get_screens()
            ]
            monitors = ordered(listed)
            self.geometry = monitors[settings.screen if settings.screen < len(monitors) else 0]
            self._window = visual.Window(
                size=settings.size,
                pos=_CORNER_PX if settings.is_inset else None,
                fullscr=settings.fullscreen,
                screen=listed.index(self.geometry),
                allowGUI=not settings.fullscreen,
                color=protocol.background,
                colorSpace="hex",
                units="height",
                winType="pyglet",
                title="bci-online stimulus",
                checkTiming=False,
                autoLog=False,
            )
        except InputError:
            raise
        except Exception as error:  # pyglet and OpenGL fail in many ways, at import as well.
            raise InputError(
                f"Cannot open the stimulus window ({type(error).__name__}: {error}). Check that "
                "the display is reachable and has OpenGL; on Debian or Ubuntu, install "
                "libgl1-mesa-dri and libglu1-mesa."
            ) from error
        self._visual, self._event = visual, event
        self.monitor_sizes = [(each.width, each.height) for each in monitors]
        self.hides_console = settings.fullscreen and len(monitors) == 1
        self._clicked = False
        self._window.winHandle.on_mouse_press = self._on_click
        desktop.release_pointer(self._window.winHandle)
        if settings.is_inset:
            desktop.keep_on_top(self._window.winHandle)
        # PsychoPy's own copy, so that text looks the same on a computer with no fonts.
        font = Path(psychopy.__path__[0], "assets", "fonts", "NotoSans-Regular.ttf")
        self._font_files = [str(font)] if font.exists() else []
        self._width = self._window.size[0] / self._window.size[1]
        self._patches = self._make_patches() if settings.photodiode else {}
        self._banner = self._box(self._width, 0.11, _ALARM_RED, pos=(0, 0.445))
        self._polygons = PolygonPainter(self._width)
        self._stimulus = lru_cache(maxsize=128)(self._make_stimulus)

    def canvas(self) -> Canvas:
        """Return an empty canvas of this window's shape and colours."""
        colors = self._protocol.background, self._protocol.text_color, self._protocol.feedback_color
        return Canvas(self._width, *colors)

    def prepare(self, pictures: Iterable[Picture], shapes: Sequence[Shape] = ()) -> None:
        """Build and draw pictures off screen now; the first drawing of text takes many frames."""
        for picture in pictures:
            self._draw(picture)
        self._draw_shapes(shapes)
        self._window.clearBuffer()

    def flip(self) -> None:
        self._draw_shapes(self.shapes)
        if self.hint:
            self._stimulus(Writing(self.hint, 0, -0.46, 0.022, _HINT_GREY)).draw()
        if self.alarm:
            self._banner.draw()
            self._stimulus(Writing(self.alarm, 0, 0.445, 0.026, "#ffffff")).draw()
        if self._patches:
            self._patches[self.patch_lit].draw()
        self._window.flip()

    def pressed(self) -> list[str]:
        """The keys since the last call, and "click". Closing the window counts as Escape."""
        handle = self._window.winHandle
        pressed = [
            *self._event.getKeys(),
            *["escape"] * handle.has_exit,
            *["click"] * self._clicked,
        ]
        handle.has_exit = self._clicked = False
        return pressed

    def step_aside(self) -> None:
        """Uncover the console, if this window hides it."""
        if self.hides_console:
            desktop.step_aside(self._window.winHandle)

    def come_forward(self) -> None:
        """Cover the console and take the keyboard, if both share the only screen."""
        if self.hides_console:
            desktop.come_forward(self._window.winHandle)

    def close(self) -> None:
        self._window.close()

    def _on_click(self, *_: object) -> None:
        self._clicked = True

    def _draw_shapes(self, shapes: Sequence[Shape]) -> None:
        for kind, group in groupby(shapes, type):
            run: list[Any] = list(group)
            if kind is Standard:
                self._draw(self.picture)
                continue
            try:
                if kind is Polygon:
                    self._polygons.paint(run)
                else:
                    for shape in run:
                        self._stimulus(shape).draw()
            except Exception as error:  # A display's own image or outline may be at fault.
                self.shape_error = error

    def _make_stimulus(self, shape: Writing | Image) -> Any:
        if isinstance(shape, Writing):
            return self._text(shape.text, shape.height, shape.color, pos=(shape.x, shape.y))
        image = self._visual.ImageStim(self._window, str(shape.path), pos=(shape.x, shape.y))
        image.size = image.size * shape.height / image.size[1]
        return image

    def _draw(self, picture: Picture) -> None:
        if picture not in self._parts:
            self._parts[picture] = self._build(picture)
        for part in self._parts[picture]:
            part.draw()

    def _build(self, picture: Picture) -> list[Any]:
        shape, text, is_feedback = picture
        color = self._protocol.feedback_color if is_feedback else "white"
        parts = []
        if shape in _TEXT_HEIGHTS and text.strip():
            parts = [self._write(picture)]
        elif shape in _OUTLINES:
            parts = [self._fill(_OUTLINES[shape], color, ori=_DEGREES_CLOCKWISE[text])]
        elif shape == "cross":
            parts = [self._box(0.1, 0.008, color), self._box(0.008, 0.1, color)]
        elif shape in ("dot", "blue-dot"):
            parts = [self._disc(_DOT_RADIUS, color if shape == "dot" else _BLUE)]
        elif shape == "ring":
            parts = [self._disc(0.05, color), self._disc(0.042, self._protocol.background)]
        if is_feedback:
            # Underlined, so that feedback differs from a cue by more than its colour.
            parts.append(self._box(0.36, 0.012, color, pos=(0, -0.2)))
        return parts

    def _write(self, picture: Picture) -> Any:
        longest_word = max(map(len, picture.text.split()), default=1)
        height = min(_TEXT_HEIGHTS[picture.shape], max(1.26 * self._width / longest_word, 0.025))
        protocol = self._protocol
        color = protocol.feedback_color if picture.is_feedback else protocol.text_color
        text = self._text(picture.text, height, color)
        while text.boundingBox[1] > 0.8 * self._window.size[1] and text.height > 0.02:
            text = self._text(picture.text, 0.9 * text.height, color)
        return text

    def _text(self, text: str, height: float, color: str, **placing: Any) -> Any:
        directions = set(map(unicodedata.bidirectional, text))
        return self._visual.TextStim(
            self._window,
            text=text.replace("\t", " "),
            font=self._protocol.font or "Noto Sans",
            fontFiles=self._font_files,
            height=height,
            wrapWidth=0.9 * self._width,
            color=color,
            languageStyle="Arabic" if "AL" in directions else "RTL" if "R" in directions else "LTR",
            **placing,
        )

    def _make_patches(self) -> dict[bool, Any]:
        corner = ((self._width - _PATCH_SIDE) / 2, (_PATCH_SIDE - 1) / 2)
        return {
            lit: self._box(_PATCH_SIDE, _PATCH_SIDE, "white" if lit else "black", pos=corner)
            for lit in (False, True)
        }

    def _box(self, width: float, height: float, color: str, **placing: Any) -> Any:
        x, y = width / 2, height / 2
        return self._fill([(-x, -y), (x, -y), (x, y), (-x, y)], color, **placing)

    def _fill(self, vertices: object, color: str, **placing: Any) -> Any:
        return self._visual.ShapeStim(
            self._window, vertices=vertices, fillColor=color, lineColor=None, **placing
        )

    def _disc(self, radius: float, color: str) -> Any:
        return self._visual.Circle(
            self._window, radius=radius, edges=64, fillColor=color, lineColor=None
        )
