"""The calls into Windows that Python does not wrap. Import it only there."""

import ctypes
import msvcrt
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateEventW.restype = wintypes.HANDLE
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_THIS_PROCESS = wintypes.HANDLE(-1)
_FOREVER = wintypes.DWORD(0xFFFFFFFF)
_CTRL_CLOSE_EVENT = 2  # Ctrl-C and Ctrl-Break are below it, logging off and shutting down above
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED, _ES_DISPLAY_REQUIRED = 0x80000000, 1, 2
_PROCESS_POWER_THROTTLING, _EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 4, 1, 4


class NamedEvent:
    """A flag that processes share by its name, for as long as one of them holds it."""

    def __init__(self, name: str) -> None:
        self._handle = wintypes.HANDLE(_kernel.CreateEventW(None, False, False, name))
        if not self._handle:
            raise ctypes.WinError(ctypes.get_last_error())

    def set(self) -> None:
        _kernel.SetEvent(self._handle)

    def wait(self) -> None:
        """Return once it is set, and clear it."""
        _kernel.WaitForSingleObject(self._handle, _FOREVER)

    def close(self) -> None:
        _kernel.CloseHandle(self._handle)


def is_console(descriptor: int) -> bool:
    """Unlike `os.isatty`, this is false for NUL."""
    handle = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))
    return bool(_kernel.GetConsoleMode(handle, ctypes.byref(wintypes.DWORD())))


@contextmanager
def console_events(handle: Callable[[bool], None]) -> Iterator[None]:
    """Call `handle(closing)` on a thread of Windows' own for Ctrl-C, Ctrl-Break and a closing
    terminal. When it is closing, the process ends as soon as `handle` returns, or after 5 s.
    """

    def take(event: int) -> bool:
        handle(event >= _CTRL_CLOSE_EVENT)
        return True

    handler = _ConsoleHandler(take)
    _kernel.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        _kernel.SetConsoleCtrlHandler(handler, False)


@contextmanager
def awake() -> Iterator[None]:
    wanted = _ES_CONTINUOUS | _ES_SYSTEM_REQUIRED | _ES_DISPLAY_REQUIRED
    before = _kernel.SetThreadExecutionState(wintypes.DWORD(wanted))
    try:
        yield
    finally:
        _kernel.SetThreadExecutionState(wintypes.DWORD(before | _ES_CONTINUOUS))


@contextmanager
def fine_timers() -> Iterator[None]:
    # Windows 11 slows a process with no visible window, and ignores its timer request.
    never = (wintypes.ULONG * 3)(1, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION, 0)
    if throttle := getattr(_kernel, "SetProcessInformation", None):
        throttle(_THIS_PROCESS, _PROCESS_POWER_THROTTLING, never, ctypes.sizeof(never))
    timers = ctypes.WinDLL("winmm")
    timers.timeBeginPeriod(1)
    try:
        yield
    finally:
        timers.timeEndPeriod(1)
