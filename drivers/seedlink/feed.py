"""The main link once data may flow: keepalive, and the timers that tell when it has died."""

from time import monotonic

from drivers.seedlink.framing import Data, Info, Packet, Reply
from drivers.seedlink.link import Link, LinkError

KEEPALIVE_S = 3.0
"""Silence after which the server is asked whether it is there."""
DEAD_S = 10.0
"""Silence that means a dead link. The quietest record at 100 Hz takes 7 s to fill."""
STALLED_S = 15.0
"""Time without a record, from a server that answers, after which it is asked anew."""

# Doubling the wait every second time, up to here, leaves a server with only slow channels in peace.
_LONGEST_STALL_S = 600.0
_HANG_UP_S = 1.0


class Feed:
    """Keep one across connections: it learns how this server takes a keepalive."""

    def __init__(self) -> None:
        self.link: Link | None = None
        self.stall_count = 0
        """Connections in a row that timed out with no record."""
        self.opened_s = 0.0
        self._record_s = 0.0
        self._asked_s = -DEAD_S
        self._has_answered = False
        self._minds_keepalive = False
        self._ended = False

    def open(self, link: Link) -> None:
        self.link = link
        self.opened_s = self._record_s = link.heard_s = monotonic()
        self._ended = False

    def close(self) -> None:
        if self.link:
            self.link.close()
            self.link = None

    def packets(self, wait_s: float) -> list[Packet]:
        """Raises LinkError when the link must be made again."""
        if not self.link or self._ended:
            raise LinkError("the server ended the stream")
        try:
            packets = self.link.packets(wait_s)
        except LinkError:
            if not self._has_answered and monotonic() - self._asked_s < _HANG_UP_S:
                self._minds_keepalive = True
            raise
        for packet in packets:
            if isinstance(packet, Data):
                self._record_s, self.stall_count = monotonic(), 0
            elif packet == Reply("END"):
                self._ended = True
            elif isinstance(packet, Info):
                self._has_answered = True
        self._watch(self.link)
        return packets

    def _watch(self, link: Link) -> None:
        now_s = monotonic()
        stalled_s = min(STALLED_S * 2 ** min(self.stall_count // 2, 10), _LONGEST_STALL_S)
        if now_s - link.heard_s > DEAD_S:
            self.stall_count += 1
            raise LinkError(f"nothing heard for {DEAD_S:.0f} s")
        if now_s - self._record_s > stalled_s:
            self.stall_count += 1
            raise LinkError(f"the server answers, but has sent no data for {stalled_s:.0f} s")
        if now_s - max(link.heard_s, self._asked_s) > KEEPALIVE_S and not self._minds_keepalive:
            self._asked_s = now_s
            link.send("INFO ID")
