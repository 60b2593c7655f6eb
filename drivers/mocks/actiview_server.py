"""A stand-in for ActiView's TCP server."""

import select
import socket
from contextlib import suppress

from drivers.biosemi.actiview_frames import encode
from drivers.errors import InputError
from drivers.source import Samples, StatusWords


class ActiViewServer:
    """Sends frames to whoever is connected. A client's first byte always starts a frame."""

    def __init__(self, host: str = "127.0.0.1", port: int = 0) -> None:
        try:
            self._listener = socket.create_server((host, port))
        except (OSError, TypeError) as error:
            raise InputError(
                f"Cannot listen on {host}:{port} ({error}). Choose a free port, and an address "
                "of this computer."
            ) from error
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._clients: list[socket.socket] = []

    def wait_for_client(self, timeout_s: float) -> bool:
        """Whether a client is connected, or connects in time."""
        self._accept()
        # Clients send nothing, so a readable one has left.
        for client in select.select(self._clients, [], [], 0)[0] if self._clients else ():
            self._drop(client)
        if not self._clients:
            with suppress(OSError, ValueError):  # closed by another thread
                select.select([self._listener], [], [], timeout_s)
            self._accept()
        return bool(self._clients)

    def send(self, data: Samples, status: StatusWords | None) -> None:
        """Wait for a slow client. With no client the samples are lost, as they are in ActiView."""
        self._accept()
        frames = encode(data, status)
        for client in tuple(self._clients):
            try:
                client.sendall(frames)
            except OSError:
                self._drop(client)

    def drop_clients(self) -> None:
        """Disconnect everyone. They still receive what was sent, and may return."""
        for client in tuple(self._clients):
            self._drop(client)

    def close(self) -> None:
        """Stop serving. Another thread may call this to end a `send` that is waiting."""
        self._listener.close()
        self.drop_clients()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                client.setblocking(True)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients.append(client)

    def _drop(self, client: socket.socket) -> None:
        with suppress(ValueError):
            self._clients.remove(client)
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
        client.close()
