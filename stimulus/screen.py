"""The participant's window. This is the only module that touches PsychoPy."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drivers.errors import InputError, require
from stimulus.protocol import Protocol
from stimulus.schedule import Picture
from stimulus.settings import DisplaySettings

# Lengths are fractions of the window's height. Outlines point right.
_ARROW = [(-0.15, 0.035), (0.03, 0.035), (0.03, 0.1), (0.15, 0)]
_OUTLINES = {
    "arrow": _ARROW + [(x, -y) for x, y in reversed(_ARROW[:-1])],
    "triangle": [(-0.06, 0.104), (0.12, 0), (-0.06, -0.104)],
}
_DEGREES_CLOCKWISE = {"right": 0, "down": 90, "left": 180, "up": 270}
_DOT_RADIUS = 0.025
_PATCH_SIDE = 0.08
_BLUE = "#0050e6"
_CORNER_PX = (80, 220)  # of a small window: over the console's traces, not its decisions


def screen_problem(number: int, n_monitors: int) -> str | None:
    """PsychoPy falls back to the first screen without a word."""
    if number < n_monitors:
        return None
    return (
        f"There is no screen {number}, so cues go to screen 0. Connect it and extend the desktop "
        "to it, or lower display.screen, which counts from 0."
    )


class Screen:
    """Draws pictures and reads keys. Set `picture` and `patch_lit`, then `flip`."""

    def __init__(self, settings: DisplaySettings, protocol: Protocol) -> None:
        self.picture = Picture("blank")
        self.patch_lit = False
        self._protocol = protocol
        self._parts: dict[Picture, list[Any]] = {}
        try:
            psychopy = require("psychopy", extra="stimulus", purpose="Showing cues")
            from psychopy import event, logging, visual

            logging.console.setLevel(logging.ERROR)
            self._window = visual.Window(
                size=settings.size,
                pos=_CORNER_PX if not settings.fullscreen and settings.size[0] <= 480 else None,
                fullscr=settings.fullscreen,
                screen=settings.screen,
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
        monitors = self._window.winHandle.display.get_screens()
        self.monitor_sizes: list[tuple[int, int]] = [(each.width, each.height) for each in monitors]
        # PsychoPy's own copy, so that text looks the same on a computer with no fonts.
        font = Path(psychopy.__path__[0], "assets", "fonts", "NotoSans-Regular.ttf")
        self._font_files = [str(font)] if font.exists() else []
        self._width = self._window.size[0] / self._window.size[1]
        self._patches = self._make_patches() if settings.photodiode else {}

    def prepare(self, pictures: Iterable[Picture]) -> None:
        """Build and draw pictures off screen now; the first drawing of text takes many frames."""
        for picture in pictures:
            self._draw(picture)
        self._window.clearBuffer()

    def flip(self) -> None:
        self._draw(self.picture)
        if self._patches:
            self._patches[self.patch_lit].draw()
        self._window.flip()

    def keys(self) -> list[str]:
        """The keys pressed since the last call. Closing the window counts as Escape."""
        pressed = self._event.getKeys()
        return [*pressed, "escape"] if self._window.winHandle.has_exit else pressed

    def close(self) -> None:
        self._window.close()

    def _draw(self, picture: Picture) -> None:
        if picture not in self._parts:
            self._parts[picture] = self._build(picture)
        for part in self._parts[picture]:
            part.draw()

    def _build(self, picture: Picture) -> list[Any]:
        shape, text, is_feedback = picture
        color = self._protocol.feedback_color if is_feedback else "white"
        parts = []
        if shape in ("text", "word"):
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
        width = 0.9 * self._width
        longest_word = max(map(len, picture.text.split()), default=1)
        return self._visual.TextStim(
            self._window,
            text=picture.text.replace("\t", " "),
            font="Noto Sans",
            fontFiles=self._font_files,
            height=min(0.1 if picture.shape == "word" else 0.05, 1.4 * width / longest_word),
            wrapWidth=width,
            color=self._protocol.feedback_color
            if picture.is_feedback
            else self._protocol.text_color,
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
