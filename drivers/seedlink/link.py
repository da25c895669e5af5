"""A client's connection to a server. It never waits long without giving its caller a turn."""

import re
import select
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic
from typing import Self

from drivers.seedlink.framing import Framer, Packet
from stream.errors import SpacwatchError

REPLY_TIMEOUT_S = 5.0
"""Ample for a radio link, and short enough that a stalled handshake is soon tried again."""
TURN_S = 0.1
"""The longest that a wait lasts before the caller has its turn."""

_RECEIVE_BYTES = 65_536
_LONGEST_REPLY = 1024
# What a digitiser says to HELLO is not known, so only its other ports are told by their greeting.
_OTHER_GREETINGS = ("HTTP/", "<", "SSH-", "220", "ERROR")


class LinkError(SpacwatchError):
    """The server cannot be reached, has gone, or does not speak SeedLink."""


class Link:
    """Connects and says HELLO. ``meanwhile`` is called during each wait, and may raise."""

    def __init__(
        self,
        address: tuple[str, int],
        meanwhile: Callable[[], None] = lambda: None,
        timeout_s: float | None = None,
    ) -> None:
        self._meanwhile = meanwhile
        self._timeout_s = timeout_s or REPLY_TIMEOUT_S
        self._unread = b""
        self._framer = Framer()
        self._socket = self._connect(address)
        self._poller = select.poll()
        self._poller.register(self._socket, select.POLLIN)
        self.heard_s = monotonic()
        """When bytes last came, on the monotonic clock."""
        try:
            self.send("HELLO")
            self.software = self._line("HELLO")
            if self.software.startswith(_OTHER_GREETINGS):
                raise LinkError(f"not a SeedLink server: it says {self.software[:60]!r}")
            self.description = self._line("HELLO")
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def send(self, command: str) -> None:
        try:
            self._socket.sendall(command.encode() + b"\r\n")
        except OSError as error:
            raise LinkError(_reason(error)) from error

    def accepts(self, command: str) -> bool:
        """Send a command of the handshake, and tell whether the answer is OK."""
        self.send(command)
        verb = command.split()[0]
        reply = self._line(verb) or self._line(verb)
        if not reply.startswith(("OK", "ERROR")):
            raise LinkError(f"{verb} was answered with {reply[:60]!r}")
        return reply.startswith("OK")

    def packets(self, wait_s: float) -> list[Packet]:
        """Those that have come, or that the next bytes within ``wait_s`` complete."""
        received, self._unread = self._unread or self._receive(wait_s), b""
        return self._framer.feed(received) if received else []

    def _connect(self, address: tuple[str, int]) -> socket.socket:
        """On a thread, since looking up a name can block for longer than a watchdog allows."""
        outcome: Future[socket.socket] = Future()

        def connect() -> None:
            try:
                outcome.set_result(socket.create_connection(address, self._timeout_s))
            except (OSError, UnicodeError) as error:
                outcome.set_exception(LinkError(_reason(error)))

        threading.Thread(target=connect, name="seedlink connect", daemon=True).start()
        while True:
            with suppress(TimeoutError):
                return outcome.result(TURN_S)
            self._meanwhile()

    def _line(self, verb: str) -> str:
        deadline_s = monotonic() + self._timeout_s
        while b"\n" not in self._unread:
            self._meanwhile()
            self._unread += self._receive(TURN_S)
            if b"\n" not in self._unread and len(self._unread) > _LONGEST_REPLY:
                raise LinkError(f"not a SeedLink server: the answer to {verb} has no end")
            if b"\n" not in self._unread and monotonic() > deadline_s:
                raise LinkError(f"no answer to {verb} in {self._timeout_s:.0f} s")
        line, _, self._unread = self._unread.partition(b"\n")
        return _plain(line.decode("latin-1")[:_LONGEST_REPLY])

    def _receive(self, wait_s: float) -> bytes:
        if not self._poller.poll(wait_s * 1000):
            return b""
        try:
            received = self._socket.recv(_RECEIVE_BYTES)
        except OSError as error:
            raise LinkError(_reason(error)) from error
        if not received:
            raise LinkError("the server closed the connection")
        self.heard_s = monotonic()
        return received


def _plain(text: str) -> str:
    """A server's words, without anything that a terminal would act on."""
    return re.sub(r"[^ -~]+", " ", text).strip()


def _reason(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]
