"""A display: it draws each frame of a trial from the cue and the running evidence."""

from bci_online.parts import Canvas, Display, Field, Frame, Settings


class BalloonKeys(Settings):
    color: str = Field("#4c9aff", pattern="^#[0-9a-f]{6}$", description="The balloon's colour.")


class Balloon(Display):
    """Grows with the evidence for the cued class."""

    name = "balloon"
    Settings = BalloonKeys

    def draw(self, frame: Frame, canvas: Canvas) -> None:
        color = "green" if frame.outcome == "hit" else self.settings.color
        canvas.circle(0, 0, 0.15 + 0.2 * min(frame.level, 1), color)
        canvas.standard()  # the protocol's cross and cue, on top
