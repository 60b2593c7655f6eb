"""The default display: the protocol's own pictures."""

from stimulus.displays.base import Canvas, Display, Frame


class CueDisplay(Display):
    """Shows the decided class after the trial, as its cue in another colour."""

    name = "cue"
    moves = False

    def draw(self, frame: Frame, canvas: Canvas) -> None:
        canvas.standard()
