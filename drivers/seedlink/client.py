"""Record from a SeedLink server for as long as asked, whatever the link does."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic, sleep

from drivers.driver import Recorder
from drivers.seedlink import resume
from drivers.seedlink.errands import Errands
from drivers.seedlink.feed import Feed
from drivers.seedlink.framing import Data, Packet, Rubbish
from drivers.seedlink.handshake import LIVE, Handshake
from drivers.seedlink.intake import Intake
from drivers.seedlink.link import Link, LinkError
from drivers.seedlink.source import SeedLinkSource
from drivers.seedlink.station import Station

RETRY_WAITS_S = (0.1, 0.25, 0.5, 0.9)
"""Between attempts to connect. The last is repeated for ever."""
DOUBT_S = 5.0
"""A station resumed by number and silent this long is asked for by time."""
SAVE_INTERVAL_S = 30.0
"""A stale resume point costs only duplicates, so it is saved seldom, to spare an SD card."""

_WAIT_S = 0.25
_REVIEW_INTERVAL_S = 0.5
_FIRST_SAVE_S = 2.0
# A time in the server's future holds back every record, so each fifth silent try gives none.
_LIVE_AFTER_STALLS = 5

_log = logging.getLogger(__name__)


class _StopError(Exception):
    """Unwinds whatever wait is in progress when the recorder says stop."""


class Client:
    def __init__(self, source: SeedLinkSource, recorder: Recorder) -> None:
        self._source = source
        self._recorder = recorder
        self._intake = Intake(source, recorder)
        self._handshake = Handshake()
        self._feed = Feed()
        self._errands = Errands(source.host_and_port(), self._intake, recorder.archive)
        self._requests: dict[Station, str | None] = {}
        """What the server accepted for each station on this connection."""
        self._silent: set[Station] = set()
        self._began_ns: int | None = None
        self._can_resume = True
        self._failure_count = 0
        self._retry_at_s = self._review_at_s = 0.0
        self._save_at_s = monotonic() + _FIRST_SAVE_S
        self._unsaved = False
        self._last_logged: dict[str, str] = {}

    def run(self) -> None:
        recorder = self._recorder
        recorder.report("connecting", "")
        with suppress(_StopError):
            resume.restore(
                recorder.state_path, self._intake.stations, recorder.archive.root, self._tick
            )
            try:
                while True:
                    self._step(_WAIT_S)
                    if self._feed.link:
                        self._run_errand()
            finally:
                self._feed.close()
                self._save()

    def _tick(self) -> None:
        if not self._recorder.tick():
            raise _StopError

    def _step(self, wait_s: float = 0.0) -> None:
        """Give the main link its turn."""
        self._tick()
        try:
            if self._feed.link:
                self._take(self._feed.packets(wait_s))
                self._review()
            elif monotonic() >= self._retry_at_s:
                self._connect()
            else:
                sleep(max(min(wait_s, self._retry_at_s - monotonic()), 0))
        except LinkError as error:
            self._feed.close()
            self._recorder.report("retrying", str(error))
            wait_s = RETRY_WAITS_S[min(self._failure_count, len(RETRY_WAITS_S) - 1)]
            self._retry_at_s = monotonic() + wait_s
            self._failure_count += 1
        if self._unsaved and monotonic() >= self._save_at_s:
            self._save()

    def _connect(self) -> None:
        archive = self._recorder.archive
        if not archive.has_room and not archive.sync():
            raise LinkError(f"{archive.problem}; the rest is left on the server for now")
        link = self._feed.link = Link(self._source.host_and_port(), self._tick)
        self._requests = {station: self._ask(link, station) for station in self._intake.stations}
        self._handshake.finish()
        self._silent = {station for station, request in self._requests.items() if request}
        if not self._silent:
            raise LinkError(f"the server refuses {_names(self._intake.stations)}")
        link.send("END")
        self._feed.open(link)

    def _ask(self, link: Link, station: Station) -> str | None:
        requests = station.requests(self._began_ns)
        if (self._feed.stall_count + 1) % _LIVE_AFTER_STALLS == 0:
            requests = [LIVE]
        request = self._handshake.ask(link, station.server_name, self._source.selectors(), requests)
        station.resumed_at_ns = max(station.ends_ns.values(), default=None)
        if request and len(requests) > 1:
            self._can_resume = request != LIVE
            self._log_downgrade(station, requests[: requests.index(request)], request)
        return request

    def _log_downgrade(self, station: Station, refused: list[str], request: str) -> None:
        """Once for each change, so that a flapping link does not repeat it."""
        forms = " ".join(each[:4] for each in refused)
        if self._last_logged.get(station.name, "") != forms and refused:
            _log.warning(
                "%s: the server refuses %s; using %s", station.name, " and ".join(refused), request
            )
        self._last_logged[station.name] = forms

    def _take(self, packets: list[Packet]) -> None:
        for packet in packets:
            if isinstance(packet, Rubbish):
                self._intake.count_bad("bytes that are no record")
            elif isinstance(packet, Data):
                if not self._recorder.archive.has_room:
                    raise LinkError(str(self._recorder.archive.problem))
                self._take_record(packet)
                # After a restart, each channel's first record makes the archive read a whole day.
                self._tick()

    def _take_record(self, packet: Data) -> None:
        station, channel = self._intake.route(packet.header)
        if station is None:
            return
        # Asking by time brings old records even from a dead station, and those prove nothing.
        is_new = channel is not None and not station.holds(channel, packet.header.end_ns - 1)
        if header := self._intake.store(packet):
            if is_new:
                self._failure_count, station.doubts_sequence = 0, False
            station.advance(packet.sequence, header)
            self._began_ns = self._began_ns or header.start_ns
        station.sequence = packet.sequence
        self._unsaved = True
        if station in self._silent:
            self._silent.remove(station)
            self._report()

    def _review(self) -> None:
        if monotonic() < self._review_at_s:
            return
        self._review_at_s = monotonic() + _REVIEW_INTERVAL_S
        self._report()
        doubted = [
            station
            for station in self._silent
            if station.sequence is not None
            and not station.doubts_sequence
            and str(self._requests[station]).startswith("DATA ")
        ]
        if doubted and monotonic() - self._feed.opened_s > DOUBT_S:
            for station in doubted:
                station.doubts_sequence = True
            self._feed.close()

    def _report(self) -> None:
        refused = self._refused()
        remarks = []
        if refused:
            remarks.append(f"the server refuses {_names(refused)}")
        if self._silent and monotonic() - self._feed.opened_s > DOUBT_S:
            remarks.append(f"no data from {_names(self._silent)}")
            if self._intake.stranger:
                remarks.append(f"the server sends {self._intake.stranger}")
        if self._intake.bad_count:
            remarks.append(f"bad records: {self._intake.bad_count}")
        if len(self._silent) + len(refused) < len(self._requests):
            self._recorder.report("recording", "; ".join(remarks))
        else:
            self._recorder.report("connecting", "; ".join(remarks) or "waiting for data")

    def _refused(self) -> list[Station]:
        return [station for station, request in self._requests.items() if request is None]

    def _run_errand(self) -> None:
        errand = self._errands.due(self._refused())
        if errand is None:
            return
        # Where the server cannot resume, giving up the main link would lose live samples.
        alone = self._errands.needs_sole_link and self._can_resume
        if alone:
            self._feed.close()
        if self._errands.run(errand, self._tick if alone else self._step, alone=alone):
            self._feed.close()

    def _save(self) -> None:
        self._save_at_s = monotonic() + SAVE_INTERVAL_S
        self._unsaved = False
        resume.save(self._recorder.state_path, self._intake.stations, self._recorder.archive)


def _names(stations: Iterable[Station]) -> str:
    return ", ".join(sorted(station.server_name for station in stations))
