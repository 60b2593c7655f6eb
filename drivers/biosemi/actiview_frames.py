"""ActiView's TCP format: frames of 24-bit little-endian values, one a channel, with no header."""

import numpy as np
from numpy.typing import NDArray

from drivers.source import MICROVOLTS_PER_BIT, Samples, StatusWords

VALUE_BYTES = 3
_FULL_SCALE = 2**23


def block_samples(rate_hz: float) -> int:
    """The samples that ActiView sends at once: it writes 128 blocks a second."""
    return max(1, round(rate_hz / 128))


def decode(padded: bytes | bytearray, n_frames: int, width: int) -> NDArray[np.int32]:
    """Signed (frames, width) values from bytes that follow one byte of padding."""
    # Each value is read with the byte before it; the shift drops that and extends the sign.
    strides = (VALUE_BYTES * width, VALUE_BYTES)
    words: NDArray[np.int32] = np.ndarray((n_frames, width), "<i4", padded, 0, strides)
    return words >> 8


def encode(data: Samples, status: StatusWords | None) -> bytes:
    """Frames for microvolt samples, clipped to the converter's range; NaN is sent as 0."""
    n_channels, n_samples = data.shape
    words = np.empty((n_samples, n_channels + (status is not None)), "<i4")
    counts = np.rint(data.T / MICROVOLTS_PER_BIT)
    counts[np.isnan(counts)] = 0
    words[:, :n_channels] = counts.clip(-_FULL_SCALE, _FULL_SCALE - 1)
    if status is not None:
        words[:, -1] = status
    return words.view(np.uint8).reshape(-1, 4)[:, :VALUE_BYTES].tobytes()
