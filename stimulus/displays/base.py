"""The base class of displays, and the frame that one is asked to draw."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from drivers.parts.registry import Part
from stimulus.displays.canvas import Canvas
from stimulus.evidence import Evidence, Outcome

__all__ = ["Canvas", "Display", "Frame"]

Stage = Literal["ready", "cue", "task", "feedback", "rest"]


@dataclass(frozen=True)
class Frame:
    """One moment of a trial."""

    stage: Stage  # They come in that order. The participant imagines during "cue" and "task".
    cue: str | None  # The class asked for; None before the cue.
    # For each class that can switch on: 0 with no evidence, 1 at its threshold, and more beyond.
    # Levels glide between windows, so they can be drawn as they are.
    levels: Mapping[str, float]
    labels: Mapping[str, str] = field(default_factory=dict)  # Each class's word, translated.
    directions: Mapping[str, str] = field(default_factory=dict)  # Of classes such as "left".
    evidence: Evidence | None = None  # The latest; None if there is none, or it is stale.
    outcome: Outcome | None = None  # Once the trial is a hit, a miss or a time-out.
    verdict: str = ""  # The outcome in the participant's language.
    decided: str | None = None  # In the "feedback" stage, the trial's decision, if it has one.
    hand: str = "right"  # The hand that is trained, where no class names one.
    self_paced: bool = False  # Evidence then counts in every stage.
    time_s: float = 0.0  # Since the stage began.

    @property
    def level(self) -> float:
        """The level of the cued class."""
        return self.levels.get(self.cue or "", 0.0)

    @property
    def left_to_right(self) -> list[str]:
        """The classes of `levels`, with "left" first and "right" last."""
        places = {"left": -1, "right": 1}
        return sorted(self.levels, key=lambda name: places.get(self.directions.get(name, ""), 0))

    def is_on(self, name: str) -> bool:
        """Whether a class is switched on."""
        return self.evidence is not None and self.evidence.active == name


class Display(Part, ABC):
    """Draws what the participant sees during a trial. Chosen by `[feedback] display`.

        class Balloon(Display):
            name = "balloon"

            def draw(self, frame: Frame, canvas: Canvas) -> None:
                canvas.circle(0, 0, 0.1 + 0.2 * frame.level, "blue")
                canvas.standard()  # the protocol's cross and cue, on top

    It runs in the stimulus process, on a thread of its own. If it raises, or takes over a second
    for a frame, the operator is warned and the protocol's own pictures take its place.
    Instructions, pauses, scores and calibration runs are drawn without it.
    """

    kind = "display"
    # True: evidence is decoded, `draw` is called for every frame, and a trial ends in a hit, a
    # miss or a time-out. False: `draw` is called once for each phase, with no evidence.
    moves: ClassVar[bool] = True
    # What the participant is told about it, by language. A protocol's [words] can replace it.
    instructions: ClassVar[Mapping[str, str]] = {}

    def __init__(self, settings: Any) -> None:
        self.settings = settings  # An instance of the class's own `Settings`.

    @abstractmethod
    def draw(self, frame: Frame, canvas: Canvas) -> None:
        """Draw the whole frame on the empty canvas, within a few milliseconds.

        A few made-up frames come first, off screen, so that text and images are ready in time.
        """
