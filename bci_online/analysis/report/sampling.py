"""Keep a report's size and time bounded, however long the session."""

import numpy as np


def spread(count: int, most: int) -> np.ndarray:
    """Return up to `most` indices below `count`, evenly spaced and in order."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
