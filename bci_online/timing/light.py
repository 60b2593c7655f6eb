"""Find the moment at which a photodiode saw each cue."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BEFORE_S, AFTER_S = 0.3, 0.6  # around a code, which `display.lag_ms` delays by 0.2 s at most

_DARK_S = 0.08
_LEAST_CONTRAST = 8  # times the noise in the dark


def light_onsets(epochs: Array, rate_hz: float) -> Array:
    """Return the seconds from each epoch's first sample to its light; NaN where none came.

    `epochs` is (cues, samples), in any unit and of either polarity, and begins in the dark. With
    each epoch's dark level taken off, the median of their peaks is the step h that light makes. The
    onset is the first crossing of h / 2, interpolated between the samples x[i - 1] and x[i]:
    `(i - 1 + (h / 2 - x[i - 1]) / (x[i] - x[i - 1])) / rate_hz`. A backlight's flicker comes later
    than that crossing, and does not move it.
    """
    dark = max(2, round(_DARK_S * rate_hz))
    levels = np.nan_to_num(epochs - np.median(epochs[:, :dark], axis=1, keepdims=True))
    # The first large swing is the light: an input that passes no DC swings back when it goes off.
    typical = np.median(levels, axis=0)
    levels *= np.sign(typical[np.argmax(np.abs(typical) >= np.abs(typical).max() / 2)])
    step = np.median(levels.max(axis=1))
    onsets = np.full(len(epochs), np.nan)
    if step <= _LEAST_CONTRAST * np.median(levels[:, :dark].std(axis=1)):
        return onsets
    for cue, level in enumerate(levels):
        if (i := int(np.argmax(level >= step / 2))) >= dark:
            onsets[cue] = i - (level[i] - step / 2) / (level[i] - level[i - 1])
    return onsets / rate_hz
