"""BioSemi's own library, through ctypes: it fills a ring in our memory and says how far it is.

The calls follow BioSemi's notes on making one's own acquisition software. The library's path is
no config key, because a model file holds a config and must never make code load.
"""

import ctypes
import os
import sys
from ctypes import POINTER, byref, c_char_p, c_int, c_int64, c_ssize_t, c_void_p
from ctypes.util import find_library
from pathlib import Path

import numpy as np

from drivers.errors import InputError

VARIABLE = "BIOSEMI_LIBRARY"
RING_BYTES = 32 << 20

_NAMES = {
    "win32": ("RingBuffer.dll", "Labview_DLL.dll"),
    "darwin": ("libringbuffer.dylib", "liblabview_dll.dylib", "liblabview_dll.0.0.1.dylib"),
}.get(sys.platform, ("libringbuffer.so", "liblabview_dll.so"))
_RESULT = c_int if sys.platform == "win32" else ctypes.c_bool
_CALLS = {
    "OPEN_DRIVER_ASYNC": (c_void_p, []),
    "USB_WRITE": (_RESULT, [c_void_p, c_char_p]),
    "READ_MULTIPLE_SWEEPS": (_RESULT, [c_void_p, c_void_p, c_ssize_t]),
    "READ_POINTER": (_RESULT, [c_void_p, POINTER(c_ssize_t)]),
    "CLOSE_DRIVER_ASYNC": (_RESULT, [c_void_p]),
}
_NEWER_CALLS = {
    "READ_POINTER_WITH_CYCLE": (_RESULT, [c_void_p, POINTER(c_int64), POINTER(c_ssize_t)]),
    "SET_STRIDE_MS": (None, [c_int]),
    "SET_SYNC": (None, [c_int]),
}
_STOP, _START = bytes(64), b"\xff" + bytes(63)
_USUAL_STRIDE_S = 0.064
_BUSY = (
    "Close ActiView and any other program that reads the amplifier, and check the USB cable to "
    "its receiver."
)


def load_library() -> ctypes.CDLL:
    """Load the lab's own copy, or say where to put it."""
    path = _find()
    try:
        library = ctypes.CDLL(path)
    except OSError as error:
        raise InputError(
            f"BioSemi's library {path} did not load ({error}). Set {VARIABLE} to the 64-bit copy "
            "for this system, and install BioSemi's USB driver."
        ) from error
    if missing := [name for name in _CALLS if not hasattr(library, name)]:
        raise InputError(
            f"{path} is not BioSemi's library: it lacks {missing[0]}. Set {VARIABLE} to the path "
            f"of {_NAMES[0]}."
        )
    for name, (result, arguments) in (_CALLS | _NEWER_CALLS).items():
        if call := getattr(library, name, None):
            call.restype, call.argtypes = result, arguments
    return library


def _find() -> str:
    named = os.environ.get(VARIABLE, "").strip('"')
    folder = Path(named) if named else Path(sys.executable).parent
    for path in (folder, *(folder / name for name in _NAMES)):
        if path.is_file():
            return str(path.resolve())
    for name in () if named else _NAMES:
        if found := find_library(name.partition(".")[0].removeprefix("lib")):
            return found
    where = f"at {named}" if named else "on this computer"
    raise InputError(
        f"BioSemi's library {_NAMES[0]} was not found {where}. It comes with ActiView: set the "
        f"environment variable {VARIABLE} to its path, or copy it to {Path(sys.executable).parent}."
    )


class Receiver:
    """An open USB receiver that is writing into `ring`, as little-endian 32-bit words."""

    def __init__(self, stride_ms: int) -> None:
        library = self._library = load_library()
        self.ring = np.zeros(RING_BYTES // 4, "<i4")
        self.counts_laps = hasattr(library, "READ_POINTER_WITH_CYCLE")
        self.stride_s = _USUAL_STRIDE_S  # the time between two steps of the position
        self._laps, self._offset = c_int64(), c_ssize_t()
        self._handle = library.OPEN_DRIVER_ASYNC()
        if self._handle in (None, c_void_p(-1).value):
            raise ConnectionError(f"BioSemi's driver did not open. {_BUSY}")
        if hasattr(library, "SET_STRIDE_MS"):
            library.SET_STRIDE_MS(stride_ms)
            self.stride_s = stride_ms / 1000
        if hasattr(library, "SET_SYNC"):
            library.SET_SYNC(0)  # or else asking for the position waits until it has moved
        is_ready = library.USB_WRITE(self._handle, _STOP)
        if is_ready:
            # BioSemi's own programs ignore this result, so it may mean nothing.
            library.READ_MULTIPLE_SWEEPS(self._handle, self.ring.ctypes.data, self.ring.nbytes)
        if not (is_ready and library.USB_WRITE(self._handle, _START)):
            self.close()
            raise ConnectionError(f"BioSemi's receiver did not start. {_BUSY}")

    def position(self) -> tuple[int, int]:
        """Return the laps completed, or 0 if they are not counted, and the next word's index."""
        library, offset = self._library, self._offset
        for _ in range(2):  # only a second failure in a row means that it has stopped
            if self.counts_laps:
                ok = library.READ_POINTER_WITH_CYCLE(self._handle, byref(self._laps), byref(offset))
            else:
                ok = library.READ_POINTER(self._handle, byref(offset))
            if ok and 0 <= offset.value <= self.ring.nbytes:
                return self._laps.value, offset.value // 4
        raise ConnectionError("its USB receiver does not answer. Check the USB cable")

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle:
            self._library.USB_WRITE(handle, _STOP)
            self._library.CLOSE_DRIVER_ASYNC(handle)
