"""Ask again for the holes in a recording, while the server may still have them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from drivers.seedlink.framing import Data, Reply
from drivers.seedlink.handshake import Handshake
from drivers.seedlink.intake import Intake
from drivers.seedlink.link import TURN_S, Link, LinkError
from drivers.seedlink.protocol import sequence_text, time_text, time_words
from drivers.seedlink.station import Hole, Station
from stream.block import NS_PER_S

WAITS_S = (1.0, 5.0, 30.0, 120.0, 600.0, 3600.0)
"""Before each asking. The first lets a late record come by itself; after the last, give up."""
QUIET_S = 2.0
"""Silence taken for the end of an answer, since not all servers send END. Grows each asking."""

# Nearly every recording starts later than `start`, and that is not worth a prompt question.
_LEADING_WAIT_S = 30.0
# Holes this close together are asked for in one window.
_WINDOW_GAP_NS = 600 * NS_PER_S
# For an answer that goes on and on with nothing that is missing.
_PATIENCE_S = 20.0

_log = logging.getLogger(__name__)


@dataclass
class _Asking:
    since_s: float
    count: int = 0


class Refill:
    def __init__(self, intake: Intake, has_room: Callable[[], bool]) -> None:
        self._intake = intake
        self._has_room = has_room
        self._handshake = Handshake()
        self._askings: dict[tuple[str, int], _Asking] = {}
        """By channel and start, so that a hole which shrinks is asked for afresh."""

    def due(self) -> tuple[Station, list[Hole]] | None:
        """Neighbouring holes of one station whose turn has come."""
        now_s = monotonic()
        holes = [(station, hole) for station in self._intake.stations for hole in station.holes()]
        self._askings = {
            _key(hole): self._askings.get(_key(hole)) or _Asking(now_s) for _, hole in holes
        }
        due = [(station, hole) for station, hole in holes if self._due_s(station, hole) <= now_s]
        if not due:
            return None
        station, first = min(due, key=lambda pair: self._due_s(*pair))
        near = [
            hole
            for owner, hole in due
            if owner is station and abs(hole.start_ns - first.start_ns) < _WINDOW_GAP_NS
        ]
        return station, sorted(near)

    def fetch(
        self, station: Station, holes: list[Hole], link: Link, meanwhile: Callable[[], None]
    ) -> None:
        """Ask once, on a link of its own. A LinkError leaves the holes to be asked for soon."""
        askings = [self._askings[_key(hole)] for hole in holes]
        count = min(asking.count for asking in askings)
        codes = sorted({hole.channel.rpartition(".")[2] for hole in holes})
        try:
            requests = _requests(station, holes, count)
            request = self._handshake.ask(link, station.server_name, codes, requests)
            self._handshake.finish()
            if request:
                link.send("END")
                self._receive(link, station, holes, QUIET_S * (1 + count), meanwhile)
        finally:
            for asking in askings:
                asking.since_s = monotonic()
        for hole, asking in zip(holes, askings, strict=True):
            asking.count += 1
            if asking.count == len(WAITS_S):
                station.account_for(hole.channel, hole.start_ns, hole.end_ns)
                _log.info(
                    "%s: the server does not have %.1f s from %s",
                    hole.channel,
                    (hole.end_ns - hole.start_ns) / NS_PER_S,
                    time_words(hole.start_ns),
                )

    def _due_s(self, station: Station, hole: Hole) -> float:
        asking = self._askings[_key(hole)]
        wait_s = WAITS_S[asking.count]
        if hole.start_ns == station.start_ns and station.resumed_at_ns is None:
            wait_s = max(wait_s, 0 if self._intake.bad_count else _LEADING_WAIT_S)
        return asking.since_s + wait_s

    def _receive(
        self,
        link: Link,
        station: Station,
        holes: list[Hole],
        quiet_s: float,
        meanwhile: Callable[[], None],
    ) -> None:
        useful_s = monotonic()
        while True:
            meanwhile()
            if not self._has_room():
                raise LinkError("the archive has no room")
            packets = link.packets(TURN_S)
            for packet in packets:
                if isinstance(packet, Data) and self._fills(packet, holes):
                    self._intake.store(packet)
                    useful_s = monotonic()
            if (
                Reply("END") in packets
                or not any(map(station.lacks, holes))
                or monotonic() > min(link.heard_s + quiet_s, useful_s + _PATIENCE_S)
            ):
                return

    def _fills(self, packet: Data, holes: list[Hole]) -> bool:
        header = packet.header
        _, channel = self._intake.route(header)
        return any(
            hole.channel == channel
            and header.start_ns < hole.end_ns
            and header.end_ns > hole.start_ns
            for hole in holes
        )


def _key(hole: Hole) -> tuple[str, int]:
    return hole.channel, hole.start_ns


def _requests(station: Station, holes: list[Hole], asked_count: int) -> list[str]:
    """A time window; or else from the record before the hole, or from the server's first."""
    begin = time_text(holes[0].start_ns - NS_PER_S)
    end = time_text(max(hole.end_ns for hole in holes) + 2 * NS_PER_S)
    before = station.sequence_before(holes[0])
    # Servers count from 0 or from 1, and some do not take a number before their first.
    numbers = [0, 1] if before is None else [before + 1, 0, 1]
    number = sequence_text(numbers[asked_count % len(numbers)])
    return [f"TIME {begin} {end}", f"TIME {begin}", f"DATA {number} {begin}", f"DATA {number}"]
