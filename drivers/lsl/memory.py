"""Give the memory of a closed inlet back to the system."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES = 1 << 20


def release_old_queues() -> None:
    """Before a new inlet, have glibc return what is free and map large blocks on their own.

    Left alone, it raises the limit for mapping to the size of the first inlet's queue once that is
    freed. It then keeps each later queue, in the heap of whichever thread made it.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
            libc.mallopt(_M_TRIM_THRESHOLD, 4 * _LARGE_BYTES)
            libc.malloc_trim(0)
