"""A connection to the TCP server of BioSemi's ActiView."""

import socket
import sys
import time
from collections import deque
from contextlib import suppress

import numpy as np

from drivers.amplifier import Amplifier, Chunk, Found, largest_chunk
from drivers.biosemi.actiview_frames import VALUE_BYTES, decode
from drivers.biosemi.actiview_layout import fitting_keys, layout_problem, likely_width
from drivers.biosemi.actiview_rate import RateCheck, likely_rate
from drivers.biosemi.status import STATUS_MASK
from drivers.channels import kind_of
from drivers.errors import InputError
from drivers.source import MICROVOLTS_PER_BIT, StreamInfo
from drivers.source_settings import ActiViewKeys

_PROBE_VALUES = 16384
_PROBE_S = 0.3  # the longest that the first samples wait for the layout check
_RETRY_S = 0.1
_DISCOVERY_S = 1.5
_SCALE = np.float32(MICROVOLTS_PER_BIT)


class ActiViewLink(Amplifier):
    """BioSemi through ActiView's TCP server.

    Frames are counted from the first byte, however TCP cuts or joins them.
    """

    name = "actiview"
    Settings = ActiViewKeys
    maker = "BioSemi"

    def __init__(self, settings: ActiViewKeys) -> None:
        labels = settings.labels
        self.info = StreamInfo(
            name=f"ActiView at {settings.host}:{settings.port}",
            rate_hz=settings.rate,
            channels=labels,
            kinds=tuple(kind_of(label) for label in labels),
            has_status=settings.status,
        )
        self._width = len(labels) + settings.status
        self._frame_bytes = VALUE_BYTES * self._width
        self._padded = bytearray(1 + self._frame_bytes * largest_chunk(settings.rate))
        self._buffer = memoryview(self._padded)[1:]
        self._filled = 0
        self._rate_check = RateCheck(settings.rate) if settings.check_rate else None
        self._probe = bytearray(1) if settings.check_channels else None
        self._unchecked = settings.check_channels
        self._first: deque[Chunk] = deque()
        self._first_s = 0.0
        self._socket = _connect(settings.host, settings.port, settings.connect_timeout_s)

    def receive(self, timeout_s: float) -> Chunk | None:
        if self._unchecked:
            self._await_layout_check(timeout_s)
            if self._unchecked:
                return None
        return self._first.popleft() if self._first else self._receive(timeout_s)

    @classmethod
    def discover(cls, settings: ActiViewKeys) -> list[Found]:
        """Listen at the configured address, and tell the layout and the rate from what comes."""
        content, arrivals = bytearray(1), []
        with suppress(OSError, InputError), _connect(settings.host, settings.port, 0.3) as peer:
            peer.settimeout(1.0)
            end_s = time.perf_counter() + _DISCOVERY_S
            while time.perf_counter() < end_s and (piece := peer.recv(1 << 20)):
                content += piece
                arrivals.append((time.perf_counter(), len(content)))
        if len(arrivals) < 8:
            return []
        values = decode(content, min((len(content) - 1) // VALUE_BYTES, _PROBE_VALUES), 1).ravel()
        described = len(settings.labels) + settings.status
        width = likely_width(values, described, has_status=True)
        layout = fitting_keys(values, width)
        if width == described and not isinstance(settings.channels, str):
            layout = {"channels": list(settings.labels), "status": settings.status}
        times_s, n_bytes = np.array(arrivals[len(arrivals) // 4 :]).T  # the first come in a burst
        rate_hz = likely_rate(np.polyfit(times_s - times_s[0], n_bytes, 1)[0] / VALUE_BYTES / width)
        return [
            Found(
                f"ActiView at {settings.host}:{settings.port}, {width} channels at {rate_hz} Hz",
                {"host": settings.host, "port": settings.port, "rate": rate_hz, **layout},
            )
        ]

    def close(self) -> None:
        self._socket.close()

    def _await_layout_check(self, timeout_s: float) -> None:
        """Keep the first samples back, so that misaligned ones reach no recording."""
        try:
            if chunk := self._receive(timeout_s):
                self._first_s = self._first_s if self._first else time.perf_counter()
                self._first.append(chunk)
            elif not self._first:
                return
            if self._probe is not None and time.perf_counter() < self._first_s + _PROBE_S:
                return
        except ConnectionError:
            if not self._first:
                raise
        self._check_layout()
        self._unchecked = False

    def _check_layout(self) -> None:
        if self._probe is None:
            return
        n_values = min((len(self._probe) - 1) // VALUE_BYTES, _PROBE_VALUES)
        values = decode(self._probe, n_values, 1).ravel()
        if problem := layout_problem(values, self._width, self.info.has_status):
            raise InputError(problem)
        # A small stream is checked a second time, once there is enough of it.
        if n_values == _PROBE_VALUES:
            self._probe = None

    def _receive(self, timeout_s: float) -> Chunk | None:
        if self._socket.gettimeout() != timeout_s:
            self._socket.settimeout(timeout_s)
        try:
            n_bytes = self._socket.recv_into(self._buffer[self._filled :])
        except OSError as error:
            # A timeout with an error number is the kernel giving up on the peer.
            if error.errno is None or isinstance(error, BlockingIOError):
                return None
            raise ConnectionError(error.strerror) from error
        now_s = time.perf_counter()
        if n_bytes == 0:
            raise ConnectionError("it closed the connection")
        end = self._filled + n_bytes
        if self._probe is not None:
            self._probe += self._buffer[self._filled : end]
            if len(self._probe) > VALUE_BYTES * _PROBE_VALUES:
                self._check_layout()
        n_frames, self._filled = divmod(end, self._frame_bytes)
        if n_frames == 0:
            return None
        values = decode(self._padded, n_frames, self._width)
        if self._filled:
            self._buffer[: self._filled] = self._buffer[end - self._filled : end]
        if self._rate_check and not self._rate_check.confirmed:
            self._rate_check.arrived(n_frames, now_s)
        data = values[:, : len(self.info.channels)].astype(np.float32)
        data *= _SCALE
        return Chunk(data.T, values[:, -1] & STATUS_MASK if self.info.has_status else None, now_s)


def _connect(host: str, port: int, timeout_s: float) -> socket.socket:
    deadline_s = time.perf_counter() + timeout_s
    while True:
        try:
            left_s = max(deadline_s - time.perf_counter(), _RETRY_S)
            connection = socket.create_connection((host, port), left_s)
            break
        except (OSError, UnicodeError) as error:
            if time.perf_counter() + _RETRY_S >= deadline_s:
                raise InputError(
                    f"Cannot reach ActiView at {host}:{port} ({error}). Press Start in ActiView, "
                    "and copy the port on its TCP tab to source.port."
                ) from error
            time.sleep(_RETRY_S)
    # A silent connection is kept, since a backlog may follow. Keep-alive probes end it when the
    # other computer is really gone.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (("TCP_KEEPIDLE", 2), ("TCP_KEEPINTVL", 1), ("TCP_KEEPCNT", 5)):
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    if sys.platform == "win32":  # Linux grows the buffer by itself, unless it is set
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**24)
    return connection
