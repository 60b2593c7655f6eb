"""Drawn hands that close with the evidence."""

from typing import ClassVar

from pydantic import Field

from drivers.settings import Settings
from stimulus.displays.base import Canvas, Display, Frame
from stimulus.displays.canvas import blend
from stimulus.displays.hand_shape import draw_hand

_Y = -0.06


class Hands(Display):
    """Each class that can switch on has a hand, which is a fist at the threshold."""

    name = "hands"
    instructions: ClassVar = {
        "en": "The hand in the green ring closes as you imagine. Close it, and keep it closed.",
        "es": "La mano del círculo verde se cierra mientras imagina. Ciérrela y manténgala así.",
    }

    class Settings(Settings):
        skin: str = Field(
            "#e0ac8a",
            pattern=r"^#[0-9a-fA-F]{6}$",
            description='The colour of the hands, as "#rrggbb"; match it to the participant\'s.',
        )

    def draw(self, frame: Frame, canvas: Canvas) -> None:
        if frame.stage == "feedback" and frame.verdict:  # It may be too wide to fit between them.
            canvas.text(frame.verdict, 0, 0.3, 0.08)
        else:
            canvas.standard()
        if frame.stage == "rest" and not frame.self_paced:
            return
        names = frame.left_to_right
        if len(names) <= 2:  # Beside the cue.
            radius = min(0.23, 0.15 * canvas.width)
            sides = [-1, 1] if len(names) == 2 else [1 if frame.hand == "right" else -1]
            places = [(side * min(0.45, 0.31 * canvas.width), _Y) for side in sides]
        else:  # In a row under it.
            radius = min(0.13, 0.45 * canvas.width / len(names))
            places = [
                ((2.1 * at - 1.05 * (len(names) - 1)) * radius, -0.28) for at in range(len(names))
            ]
        disc = blend(canvas.background, canvas.text_color, 0.07)
        for name, (x, y) in zip(names, places, strict=True):
            is_target, way = name == frame.cue, frame.directions.get(name)
            if is_target:
                canvas.circle(x, y, 1.045 * radius, "green")
            lit = blend(disc, "green" if is_target else "orange", 0.45)
            canvas.circle(x, y, radius, lit if frame.is_on(name) else disc)
            is_left = (way if way in ("left", "right") else frame.hand) == "left"
            closure = min(1.0, frame.levels[name])
            draw_hand(canvas, x, y, radius, closure, self.settings.skin, is_left=is_left)
            if len(names) > 1 and way not in ("left", "right"):
                canvas.text(frame.labels.get(name, name), x, y - radius - 0.04, 0.035)
