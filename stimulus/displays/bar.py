"""A bar that grows with the evidence, towards a target at the threshold."""

from typing import ClassVar

from stimulus.displays.base import Canvas, Display, Frame
from stimulus.displays.canvas import blend

_Y = -0.19  # Under the cue, and near enough to be seen without moving the eyes.
_THICKNESS = 0.07
_MOST = 1.15  # The level at the end of the track.


class Bar(Display):
    """Two classes share a bar that grows to either side. Otherwise each has its own."""

    name = "bar"
    instructions: ClassVar = {
        "en": "The bar grows as you imagine. Make it reach the green mark, and keep it there.",
        "es": "La barra crece mientras imagina. Llévela hasta la marca verde y manténgala ahí.",
    }

    def draw(self, frame: Frame, canvas: Canvas) -> None:
        canvas.standard()
        if frame.stage == "rest" and not frame.self_paced:
            return
        reach, names = min(0.42, 0.38 * canvas.width), frame.left_to_right
        if len(names) == 2:
            for name, side in zip(names, (-1, 1), strict=True):
                _draw_bar(frame, canvas, name, 0, _Y, side * reach, _THICKNESS)
                if name not in frame.directions:
                    canvas.text(frame.labels.get(name, name), side * reach, _Y - 0.09, 0.035)
            canvas.rectangle(0, _Y, 0.005, 1.3 * _THICKNESS, canvas.text_color)
            return
        pitch = min(0.1, 0.3 / len(names))
        for row, name in enumerate(names):
            y = _Y - row * pitch
            _draw_bar(frame, canvas, name, -reach / 2, y, reach, 0.7 * pitch)
            if len(names) > 1:
                canvas.text(frame.labels.get(name, name), -reach / 2 - 0.13, y, 0.45 * pitch)


def _draw_bar(
    frame: Frame, canvas: Canvas, name: str, x: float, y: float, reach: float, thickness: float
) -> None:
    """Draw a bar that starts at x, and whose threshold lies `reach` further on."""
    track, mark = (blend(canvas.background, canvas.text_color, share) for share in (0.12, 0.4))
    is_target, length = name == frame.cue, reach * min(frame.levels[name], _MOST)
    color = ("green" if is_target else "orange") if frame.is_on(name) else "blue"
    canvas.rectangle(x + _MOST * reach / 2, y, _MOST * reach, thickness, track)
    if abs(length) > 0.001:
        canvas.rectangle(x + length / 2, y, length, thickness, color)
    size = (0.014, 1.7 * thickness) if is_target else (0.005, 1.3 * thickness)
    canvas.rectangle(x + reach, y, *size, "green" if is_target else mark)
