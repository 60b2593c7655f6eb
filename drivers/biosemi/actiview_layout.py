"""Tell from ActiView's headerless stream whether the configured channel count is right.

Two clues give the frame's width. Status, the last value of a frame, seldom changes. And a value
is more like the one a whole frame later (the same electrode) than like that one's neighbours.
Both err towards silence: without clear evidence the configuration stands.
"""

import json
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.biosemi.caps import CAPS, EXG, SENSORS

_WIDEST = 320  # 256 electrodes and every optional group
_FEWEST_FRAMES = 16


def layout_problem(values: NDArray[np.int32], width: int, has_status: bool) -> str | None:
    """Say what the frame probably is, if `values`, from the stream's start, contradict `width`."""
    if (likely := likely_width(values, width, has_status)) == width:
        return None
    keys = fitting_keys(values, likely)
    if not isinstance(labels := keys["channels"], str):
        fits = f"{len(labels)} labels in source.channels and status = {json.dumps(keys['status'])}"
    else:
        fits = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return (
        f"ActiView seems to send {likely} channels, but [source] describes {width} "
        f"({width - has_status} {'and' if has_status else 'without'} Status). "
        f"That fits {fits}. Compare with ActiView's TCP tab, "
        "or set source.check_channels = false if the config is right."
    )


def likely_width(values: NDArray[np.int32], width: int, has_status: bool) -> int:
    """Return the values in a frame: `width`, unless there is clear evidence of another."""
    widths = range(2, min(max(_WIDEST, width), len(values) // _FEWEST_FRAMES) + 1)
    if not widths or width == 1:
        return width
    # Among flat signals every column is as steady as Status.
    lively = np.mean(values[1:] == values[:-1]) < 0.5
    steady = [each for each in widths if lively and _ends_steadily(values, each)]
    if has_status and steady:
        return _width_from_status(values, width, steady)
    return _width_from_likeness(values, width, widths)


def _ends_steadily(values: NDArray[np.int32], width: int) -> bool:
    last = values[width - 1 :: width]
    return bool(np.mean(last[1:] == last[:-1]) > 0.8)


def _roughness(values: NDArray[np.int32], lag: int) -> float:
    """The mean number of bits in the difference between values `lag` apart."""
    return float(np.log2(np.abs(values[lag:] - values[:-lag]) + 1, dtype=np.float32).mean())


def _width_from_status(values: NDArray[np.int32], width: int, steady: list[int]) -> int:
    if width not in steady:
        # A flat electrode is steady too, but only Status ends the shortest frame.
        return steady[0]
    # Several real frames may fill a configured one. Flat electrodes at zero can pass for an idle
    # Status, so those need the support of smoother signals or of matching offsets.
    for part in (each for each in steady if each < width and width % each == 0):
        gain = _roughness(values, width) - _roughness(values, part)
        offsets = np.log2(np.abs(values) + 1).mean() > _roughness(values, part) + 3
        if values[part - 1] != 0 or gain > 0.2 or (offsets and gain > -0.1):
            return part
    return width


def _width_from_likeness(values: NDArray[np.int32], width: int, widths: range) -> int:
    roughness = cache(lambda lag: _roughness(values, lag))
    noise = 12 / np.sqrt(len(values))

    def dip(lag: int) -> float:
        return min(roughness(lag - 1), roughness(lag + 1)) - roughness(lag)

    # Electrodes in neighbouring rows are alike too, but that fades within a multiple or two.
    depths = {lag: min(dip(lag), dip(2 * lag), dip(3 * lag)) for lag in widths if dip(lag) > noise}
    deepest = max(depths.values(), default=0.0)
    if deepest <= noise:
        return width
    likely = min(lag for lag, depth in depths.items() if depth > 0.7 * deepest)
    if 4 * width > len(values):
        return likely
    if width % likely == 0:
        # Only electrode offsets dip this deep; copies of a channel are not rough at all.
        return likely if deepest > 3 and 1 < roughness(likely) < roughness(width) + 0.1 else width
    # A periodic test signal dips at other lags too, but is still smooth at the right one.
    smooth = roughness(width) < np.median([roughness(lag) for lag in widths]) - 0.7
    if smooth or dip(width) > 0.3 * deepest or roughness(width) <= roughness(likely):
        return width
    return likely


def fitting_keys(values: NDArray[np.int32], width: int) -> dict[str, Any]:
    """Return the `[source]` keys that describe frames of `width` values."""
    status = _ends_steadily(values, width)
    for (cap, labels), exg, sensors in product(CAPS.items(), (False, True), (False, True)):
        if len(labels) + exg * len(EXG) + sensors * len(SENSORS) + status == width:
            return {"channels": cap, "exg": exg, "sensors": sensors, "status": status}
    return {"channels": [f"Ch{n + 1}" for n in range(width - status)], "status": status}
