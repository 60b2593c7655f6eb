"""What every display must do. It needs no window, and no PsychoPy."""

import time
from collections.abc import Iterator
from itertools import product
from statistics import median
from typing import Any, get_args

from stimulus.displays.base import Canvas, Display, Frame, Stage
from stimulus.displays.canvas import Image, Shape
from stimulus.evidence import Evidence, Outcome

_CLASSES = (("left", "right"), ("move",), ("left", "right", "feet"))
_FRAME_S = 1 / 60


def check(part: type[Display], **settings: Any) -> None:
    """Raise `AssertionError` unless the display draws every kind of frame, and in time."""
    assert issubclass(part, Display), f"{part.__name__} must derive from Display"
    assert isinstance(getattr(part, "name", None), str), f"{part.__name__} needs a name"
    assert all(isinstance(text, str) for text in dict(part.instructions).values()), (
        'instructions must be texts by language, as in {"en": "..."}'
    )
    display, times_s = part(part.Settings(**settings)), []
    for frame in _frames(part.moves):
        started_s = time.thread_time()
        shapes = _draw(display, frame)
        times_s.append(time.thread_time() - started_s)
        assert shapes or frame.stage != "cue", f"the participant sees no cue in {frame}"
        for shape in shapes:
            assert not isinstance(shape, Image) or shape.path.is_file(), f"no file for {shape}"
    assert median(times_s) < _FRAME_S, "draw must take less than a frame of 1/60 s"
    if part.moves:
        low, high = (
            repr(_draw(display, _frame(_CLASSES[0], "task", "left", level))) for level in (0.1, 0.9)
        )
        assert low != high, "the picture does not change with the evidence; set moves = False"


def _draw(display: Display, frame: Frame) -> list[Shape]:
    canvas = Canvas()
    try:
        display.draw(frame, canvas)
    except Exception as error:
        raise AssertionError(f"draw raised {error!r} for {frame}") from error
    return canvas.shapes


def _frames(moves: bool) -> Iterator[Frame]:
    levels = (None, 0.0, 0.5, 1.0, 2.5) if moves else (None,)
    for names, stage, level in product(_CLASSES, get_args(Stage), levels):
        cues = (*names, "rest") if len(names) == 1 else names
        for cue in (None,) if stage == "ready" else cues:
            yield _frame(names, stage, cue, level)


def _frame(names: tuple[str, ...], stage: Stage, cue: str | None, level: float | None) -> Frame:
    """Return a frame in which the first class has that level; None means no evidence."""
    classes = (*names, "rest") if len(names) == 1 else names
    evidence = None
    outcome: Outcome | None = None
    if level is not None:
        neutral = 1 / len(classes)
        first = min(1.0, neutral + level * (0.7 - neutral))
        evidence = Evidence(
            time_s=10.0,
            values=dict.fromkeys(classes, (1 - first) / (len(classes) - 1)) | {names[0]: first},
            thresholds=dict.fromkeys(names, 0.7),
            active=names[0] if level >= 1 else None,
        )
        if stage == "feedback":
            outcome = "timeout" if level < 1 else "hit" if cue == names[0] else "miss"
    return Frame(
        stage,
        cue,
        dict.fromkeys(names, 0.0) | {names[0]: level or 0.0},
        labels={name: name for name in classes},
        directions={name: name for name in names if name in ("left", "right")},
        evidence=evidence,
        outcome=outcome,
        verdict=outcome or "",
        decided=names[0] if stage == "feedback" and cue == names[0] else None,
        self_paced=len(names) == 1,
        time_s=1.0,
    )
