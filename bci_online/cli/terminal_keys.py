"""Hear the lines that the operator types, with no thread ever blocked in a read.

On Windows a pending read of standard input hangs the loading of SciPy's libraries.
"""

import os
import stat
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

if sys.platform == "win32":
    from drivers.windows import is_console as _is_terminal
else:
    _is_terminal = os.isatty

_EVERY_S = 0.02


class Keys:
    """Calls `hear` with each line, from a thread of its own.

    A pipe may hold a script's own input, so it is read only while `reads_pipe()`. A file never is.
    """

    def __init__(self, hear: Callable[[str], None], reads_pipe: Callable[[], bool]) -> None:
        self._hear, self._reads_pipe = hear, reads_pipe
        self._closed = threading.Event()
        self.is_terminal = is_pipe = False
        with suppress(OSError, ValueError, AttributeError):  # there may be no standard input
            self._descriptor = sys.stdin.fileno()
            self.is_terminal = _is_terminal(self._descriptor)
            is_pipe = stat.S_ISFIFO(os.fstat(self._descriptor).st_mode)
        self.can_hear = self.is_terminal or is_pipe
        if self.can_hear:
            threading.Thread(target=self._listen, name="terminal keys", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _listen(self) -> None:
        pending = ""
        with suppress(OSError, EOFError):
            while self.is_terminal and self._typed():  # typed before anything was asked
                pass
            while not self._closed.wait(_EVERY_S):
                if self.is_terminal or self._reads_pipe():
                    *lines, pending = (pending[-200:] + self._typed()).split("\n")
                    for line in lines:
                        self._hear(line.strip())
        self.can_hear = False

    def _typed(self) -> str:
        if sys.platform == "win32":
            import _winapi
            import msvcrt

            if self.is_terminal:
                return msvcrt.getwch().replace("\r", "\n") if msvcrt.kbhit() else ""
            is_ready = _winapi.PeekNamedPipe(msvcrt.get_osfhandle(self._descriptor), 0)[0]
        else:
            import select

            is_ready = select.select([self._descriptor], [], [], 0)[0]
            with suppress(OSError):  # the shell would suspend a background job that reads
                if self.is_terminal and os.tcgetpgrp(self._descriptor) != os.getpgrp():
                    return ""
        if not is_ready:
            return ""
        if not (data := os.read(self._descriptor, 4096)):
            raise EOFError
        return data.decode(errors="replace")
