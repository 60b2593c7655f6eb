"""Give the memory of a closed inlet back to the system."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES = 2 << 20


def map_large_blocks() -> None:
    """Have glibc take large blocks straight from the system, so that freeing returns them.

    Left alone, it raises this limit to the size of the first inlet's queue once that is freed. It
    then keeps each later queue, in the heap of whichever thread made it.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
            mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE_BYTES)
