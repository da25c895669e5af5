"""Work for a second connection: fetching holes, and trying stations that were refused."""

from collections.abc import Callable
from functools import partial
from time import monotonic, sleep

from drivers.seedlink.handshake import Handshake
from drivers.seedlink.intake import Intake
from drivers.seedlink.link import TURN_S, Link, LinkError
from drivers.seedlink.refill import Refill
from drivers.seedlink.station import Station
from stream.archive.writer import ArchiveWriter

REFUSED_WAITS_S = (2.0, 2.0, 5.0, 5.0, 10.0)
"""Between tries of a refused station. The last is repeated for ever."""

_LOOK_INTERVAL_S = 0.5
# After errands that failed in a row, so that a server which takes none is left in peace.
_FAILURE_WAITS_S = (0.5, 0.5, 0.5, 1.0, 1.0, 1.0, 2.0, 5.0, 10.0)
# A server with room for one client may take this long to notice that the main link has gone.
_VACATE_S = 3.0

Meanwhile = Callable[[], None]
Errand = Callable[[Link, Meanwhile], bool | None]
"""Returns True if the main link should be made again."""


class Errands:
    def __init__(self, address: tuple[str, int], intake: Intake, archive: ArchiveWriter) -> None:
        self.needs_sole_link = False
        """The last errand beside the main link failed: the server may take only one client."""
        self._address = address
        self._refill = Refill(intake, lambda: archive.has_room)
        self._look_at_s = 0.0
        self._failure_count = 0
        self._refused_since_s = monotonic()
        self._refused_count = 0

    def due(self, refused: list[Station]) -> Errand | None:
        now_s = monotonic()
        if now_s < self._look_at_s:
            return None
        self._look_at_s = now_s + _LOOK_INTERVAL_S
        holes = self._refill.due()
        if not refused:
            self._refused_since_s, self._refused_count = now_s, 0
        elif now_s - self._refused_since_s >= _wait_s(REFUSED_WAITS_S, self._refused_count):
            self._refused_since_s = now_s
            self._refused_count += 1
            return partial(_is_any_known, refused)
        return holes and partial(self._refill.fetch, *holes)

    def run(self, errand: Errand, meanwhile: Meanwhile, *, alone: bool) -> bool:
        """True if the main link should be made again."""
        link = None
        try:
            with self._connect(meanwhile, _VACATE_S if alone else 0) as link:
                wants_main_link = errand(link, meanwhile)
        except LinkError:
            self.needs_sole_link = not alone or link is not None
            self._look_at_s = monotonic() + _wait_s(_FAILURE_WAITS_S, self._failure_count)
            self._failure_count += 1
            return False
        self._failure_count = 0
        return bool(wants_main_link)

    def _connect(self, meanwhile: Meanwhile, patience_s: float) -> Link:
        deadline_s = monotonic() + patience_s
        while True:
            try:
                return Link(self._address, meanwhile)
            except LinkError:
                if monotonic() >= deadline_s:
                    raise
            sleep(TURN_S)
            meanwhile()


def _is_any_known(stations: list[Station], link: Link, _: Meanwhile) -> bool:
    return any(Handshake().name_station(link, station.server_name) for station in stations)


def _wait_s(waits_s: tuple[float, ...], count: int) -> float:
    return waits_s[min(count, len(waits_s) - 1)]
