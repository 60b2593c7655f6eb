"""A hand as its owner sees it, palm up, at any point between open and a fist.

Each finger is a chain of three bones that bend towards the viewer. The picture is their shadow
on the plane of the palm, with nearer bones drawn later. Lengths are in radii of a disc around it.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stimulus.displays.canvas import Canvas, Polygon, blend

_STEPS = 120  # Poses between open and closed.
_EDGE = 0.03


class _Finger(NamedTuple):
    knuckle: tuple[float, float]
    length: float
    width: float
    open_deg: float  # From straight up, towards the thumb.
    closed_deg: float


_FINGERS = (
    _Finger((-0.285, 0.09), 0.49, 0.14, -19, -12),
    _Finger((-0.125, 0.17), 0.62, 0.155, -8, -4),
    _Finger((0.045, 0.2), 0.68, 0.162, 1, 0),
    _Finger((0.215, 0.17), 0.61, 0.162, 10, 5),
)
_BONES = np.array([0.44, 0.31, 0.25])
_OPEN_BEND, _FIST_BEND = np.radians([4, 8, 5]), np.radians([72, 100, 22])
_THUMB_OPEN = np.array([(0.14, -0.35), (0.36, -0.2), (0.52, -0.05), (0.66, 0.06)])
_THUMB_FIST = np.array([(0.14, -0.35), (0.34, -0.16), (0.25, 0.03), (0.04, 0.06)])
_THUMB_WIDTHS = (0.23, 0.19, 0.17)
_PALM = [(-0.27, 0.07), (-0.12, 0.14), (0.05, 0.17), (0.21, 0.14), (0.21, -0.2), (0.13, -0.44)]
_PALM += [(-0.17, -0.44), (-0.26, -0.26)]
_PALM_ROUNDING = 0.18
_CUFF = np.radians(np.linspace(-74.5, -108, 8))  # The sleeve ends on the rim of the disc.
_SLEEVE = [(-0.28, -0.7), (0.24, -0.7), *zip(np.cos(_CUFF), np.sin(_CUFF), strict=True)]
_SLEEVE_COLOR = "#5b7fa6"
_CREASES = (
    [(-0.31, -0.01), (-0.16, 0.0), (-0.02, 0.04), (0.09, 0.11)],
    [(-0.21, -0.16), (-0.06, -0.09), (0.1, -0.03), (0.26, 0.0)],
    [(0.23, -0.04), (0.09, -0.12), (0.01, -0.26), (0.0, -0.42)],
)


def draw_hand(
    canvas: Canvas, x: float, y: float, radius: float, closure: float, skin: str, *, is_left: bool
) -> None:
    """Draw it in the disc at (x, y). `closure` runs from 0, open, to 1, a fist."""
    canvas.shapes += _placed(x, y, radius, round(closure * _STEPS), skin, is_left)


@lru_cache(maxsize=4 * _STEPS)
def _placed(
    x: float, y: float, radius: float, step: int, skin: str, is_left: bool
) -> list[Polygon]:
    scale = np.array([-radius if is_left else radius, radius])
    return [each._replace(points=each.points * scale + (x, y)) for each in _pose(step, skin)]


def _pose(step: int, skin: str) -> list[Polygon]:
    closure, edge, canvas = step / _STEPS, blend(skin, "#40200f", 0.55), Canvas()
    chains = [_joints(finger, closure) for finger in _FINGERS]
    thumb = _THUMB_OPEN + (_THUMB_FIST - _THUMB_OPEN) * closure
    palm = blend(skin, edge, 0.22 * closure)  # The fingers shade it.
    for grown, color in ((_EDGE, edge), (0, palm)):
        canvas.line((-0.02, -0.45), (-0.02, -0.7), 0.42 + grown, color)
        for start, end in zip(_PALM, [*_PALM[1:], _PALM[0]], strict=True):
            canvas.line(start, end, _PALM_ROUNDING + grown, color)
        for finger, joints in zip(_FINGERS, chains, strict=True):
            canvas.line(joints[0], joints[1], finger.width + grown, color)
        for bone, width in enumerate(_THUMB_WIDTHS):
            canvas.line(thumb[bone], thumb[bone + 1], width + grown, color)
    canvas.polygon(_PALM, palm)
    for crease in _CREASES:
        for start, end in pairwise(crease):
            canvas.line(start, end, 0.012, blend(palm, edge, 0.4))
    for finger, joints in zip(_FINGERS, chains, strict=True):
        widths = (0.96 * finger.width, 0.88 * finger.width)
        _draw_tip(canvas, joints[1:], widths, skin, palm, edge, (closure - 0.5) / 0.3)
    if closure > 0.45:  # Until then the thumb lies beside the palm, and is drawn with it.
        tip = np.array([(thumb[1] + thumb[2]) / 2, *thumb[2:]])
        _draw_tip(canvas, tip, _THUMB_WIDTHS[1:], skin, palm, edge, (closure - 0.5) / 0.3)
        canvas.line(thumb[1], tip[0], _THUMB_WIDTHS[1] + 0.005, palm)
    canvas.polygon(_SLEEVE, _SLEEVE_COLOR)
    return [shape for shape in canvas.shapes if isinstance(shape, Polygon)]


def _joints(finger: _Finger, closure: float) -> np.ndarray:
    """Return the knuckle, the two joints and the tip, (4, 2)."""
    bends = np.cumsum(_OPEN_BEND + (_FIST_BEND - _OPEN_BEND) * closure)
    along = np.cumsum([0, *(finger.length * _BONES * np.cos(bends))])
    spread = np.radians(finger.open_deg + (finger.closed_deg - finger.open_deg) * closure)
    return np.add(finger.knuckle, np.outer(along, (np.sin(spread), np.cos(spread))))


def _draw_tip(
    canvas: Canvas,
    joints: np.ndarray,
    widths: tuple[float, ...],
    skin: str,
    palm: str,
    edge: str,
    turned: float,
) -> None:
    """Draw the last two bones. Once they have `turned` over, their nail shows."""
    turned = min(1.0, max(0.0, turned))
    color = blend(palm, blend(skin, "white", 0.1), turned)
    for grown, fill in ((_EDGE, edge), (0, color)):
        for bone, width in enumerate(widths):
            canvas.line(joints[bone], joints[bone + 1], width + grown, fill)
    # The outline of the first of them would ring the joint like a cut, so cover that.
    if turned < 1:
        back = joints[0] - 0.2 * (1 - turned) * (joints[1] - joints[0])
        canvas.line(back, joints[0], widths[0], color)
    if turned:
        root = joints[2] + 0.25 * (joints[1] - joints[2])
        canvas.line(root, joints[2], 0.6 * widths[1], blend(color, "#fff0ea", 0.6 * turned))
