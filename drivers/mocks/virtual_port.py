"""A serial port with no hardware behind it, for the virtual rig and for tests."""

import os
import select
import socket
import sys
import time


class _PseudoTerminal:
    """POSIX: pyserial opens the terminal's other end like any serial device."""

    def __init__(self) -> None:
        assert sys.platform != "win32"
        import tty

        # Holding the far end open too lets writers come and go without hanging the line up.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.name = os.ttyname(self._far)

    def read(self, timeout_s: float) -> bytes:
        ready, _, _ = select.select([self._near], [], [], timeout_s)
        return os.read(self._near, 4096) if ready else b""

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class _LoopbackSocket:
    """Windows has no pseudo-terminals, but pyserial also opens `socket://` URLs."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._writers: list[socket.socket] = []
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def read(self, timeout_s: float) -> bytes:
        deadline = time.perf_counter() + timeout_s
        while True:
            wait_s = max(0.0, deadline - time.perf_counter())
            ready, _, _ = select.select([*self._writers, self._server], [], [], wait_s)
            if not ready:
                return b""
            if ready[0] is self._server:
                self._writers.append(self._server.accept()[0])
                continue
            try:
                if data := ready[0].recv(4096):
                    return data
            except ConnectionError:
                pass  # A killed writer resets its connection; that is a hang-up too.
            self._writers.remove(ready[0])
            ready[0].close()

    def close(self) -> None:
        for connection in (*self._writers, self._server):
            connection.close()


class VirtualSerialPort:
    """Put `name` in `triggers.serial`, in any process; what is written there is read here."""

    def __init__(self) -> None:
        self._end = _LoopbackSocket() if sys.platform == "win32" else _PseudoTerminal()
        self._closed = False
        self.name = self._end.name

    def read(self, timeout_s: float) -> bytes:
        """The bytes written since the last call, waiting up to `timeout_s` for the first."""
        return b"" if self._closed else self._end.read(timeout_s)

    def close(self) -> None:
        """Unplug the port."""
        if not self._closed:
            self._closed = True
            self._end.close()
