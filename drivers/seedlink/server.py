"""A SeedLink 3 server: a thread for each client, so that a slow one holds up no other."""

import socket
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from drivers.seedlink.ring import Ring
from drivers.seedlink.session import Session
from stream.errors import InputError

MOST_CLIENTS = 32

_ACCEPT_POLL_S = 0.2


class Server:
    """Listens from the moment that it is made. Port 0 takes a free one."""

    def __init__(self, ring: Ring, description: str, host: str = "127.0.0.1", port: int = 0):
        self.ring = ring
        self.accepting = True
        """While False, clients are turned away."""
        self._description = description
        self._started = datetime.now(UTC)
        self._connections: set[socket.socket] = set()
        self.closed = threading.Event()
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, OverflowError) as error:
            raise InputError(
                f"Cannot serve SeedLink on {host}:{port} ({error}). Choose another address or port."
            ) from error
        self._listener.settimeout(_ACCEPT_POLL_S)
        self.port: int = self._listener.getsockname()[1]
        self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self._thread = threading.Thread(target=self._accept, name="seedlink server", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def disconnect_clients(self) -> None:
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.closed.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        self.disconnect_clients()

    def session(self, connection: socket.socket) -> Session:
        return Session(connection, self.ring, self._description, self._started)

    def _accept(self) -> None:
        while not self.closed.is_set():
            try:
                connection, _ = self._listener.accept()
            except TimeoutError:
                continue
            except OSError:
                self.closed.wait(_ACCEPT_POLL_S)
                continue
            self._connections.add(connection)
            threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, suppress(OSError):
                if self.accepting and len(self._connections) <= MOST_CLIENTS:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.session(connection).run()
        finally:
            self._connections.discard(connection)
