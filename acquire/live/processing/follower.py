"""Keep an engine in step with an archive that grows in any order."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from time import monotonic

from msgspec.structs import replace

from acquire.live.processing.frontier import Frontier
from acquire.live.processing.holdings import Holdings
from process.engine import Engine
from stream.block import NS_PER_S, Block
from stream.records import Header
from stream.settings import Change, Settings
from stream.spans import Span, Spans

# The archive is read this much at a time. Samples further ahead than twice this are left there
# until their turn, which keeps memory flat however far one station is ahead of another.
_SLICE_NS = 120 * NS_PER_S
# A step takes this much data, so that the processor is never long away from the bus.
_STEP_NS = 20 * NS_PER_S
# Late records come in bursts. One rewind serves a burst, or this much of one that goes on.
_BURST_PAUSE_S = 0.5
_LONGEST_BURST_S = 5.0
# Rewinds that keep coming may take about a tenth of the time.
_REST_PER_REPLAY = 9.0


class Follower:
    """Whatever the order of arrival, the engine ends as if it had read the archive once through.

    ``reached_ns`` is how far an earlier processor got.
    """

    def __init__(
        self,
        root: Path,
        settings: Settings,
        reached_ns: int = 0,
        until_enough: bool = False,
        clock_s: Callable[[], float] = monotonic,
    ) -> None:
        self.settings = settings
        self.engine = Engine(settings)
        self.extent: Span | None = None
        self.changed = True
        """Set when the engine's result may have changed. The caller clears it."""
        self._until_enough = until_enough
        self._clock_s = clock_s
        self._holdings = Holdings(root, settings.positions, settings.start_ns)
        self._frontier = Frontier(settings.positions, clock_s())
        self._unfed = Spans()
        self._reached_ns = reached_ns
        self._cursor_ns = 0
        self._late_ns: int | None = None
        self._late_since_s = self._last_late_s = self._rest_until_s = clock_s()
        self._rewound_s: float | None = None
        self._refilled_s = clock_s()

    @property
    def replaying(self) -> bool:
        """Whether the engine is behind a time that it had reached before."""
        return self.extent is not None and self._cursor_ns < self._reached_ns and not self._halted

    @property
    def time_ns(self) -> int:
        """The data time for a change that the crew makes now."""
        return self._reached_ns if self.replaying else self.engine.position_ns or 0

    @property
    def enough(self) -> bool:
        """At the first PACK UP, with nothing waiting to be folded in that could undo it."""
        return self._halted and self._late_ns is None

    @property
    def _halted(self) -> bool:
        return self._until_enough and self.engine.state == "enough"

    def take(self, header: Header, block: Block, archived_s: float) -> None:
        """A record that came over the bus, perhaps after a refill had found it."""
        if archived_s < self._refilled_s and self._holdings.covers(header):
            return
        if not self._holdings.add(header):
            return
        span = (header.start_ns, header.end_ns)
        self._arrived(header, span)
        if self.extent and self.extent[0] <= span[0] < self._cursor_ns + 2 * _SLICE_NS:
            self.engine.add(block)
        else:
            self._unfed.add(*span)

    def refill(self, beat: Callable[[], None]) -> None:
        """Look in the archive for what did not come over the bus."""
        for header, span in self._holdings.discover(beat):
            self._arrived(header, span)
            self._unfed.add(*span)
        self._refilled_s = self._clock_s()

    def apply(self, change: Change) -> None:
        position_ns = self.engine.position_ns
        if position_ns is not None and change.time_ns < position_ns:
            self._rewind(change.time_ns)
        self.engine.apply(change)
        self.settings = replace(self.settings, changes=(*self.settings.changes, change))
        self.changed = True

    def step(self, idle: Collection[str] = (), *, final: bool = False) -> bool:
        """Do some of what is ready. True if more is. ``final``: nothing more will come."""
        extent, now_s = self._follow_extent(), self._clock_s()
        if extent is None:
            return False
        if self._late_ns is not None and (final or self._rewind_is_due(now_s)):
            self._rewind(self._late_ns)
            self._late_ns = None
        if self._halted:
            return False
        until_ns = extent[1]
        if not final:
            heads_ns = self._holdings.heads_ns(extent)
            until_ns = self._frontier.complete_until_ns(heads_ns, self._reached_ns, idle, now_s)
        if until_ns > self._cursor_ns:
            self._advance(until_ns, extent)
        if self._rewound_s is not None and not self.replaying:
            took_s = self._clock_s() - self._rewound_s
            self._rest_until_s = self._clock_s() + _REST_PER_REPLAY * took_s
            self._rewound_s = None
        return self._cursor_ns < until_ns and not self._halted

    def _arrived(self, header: Header, span: Span) -> None:
        now_s = self._clock_s()
        self._frontier.hear(header.channel, header.sample_count / header.sample_rate_hz, now_s)
        position_ns = self.engine.position_ns
        # Samples before the extent are stray, or else move its start, which begins all again.
        if self.extent and position_ns is not None and self.extent[0] <= span[0] < position_ns:
            if self._late_ns is None:
                self._late_ns, self._late_since_s = span[0], now_s
            self._late_ns, self._last_late_s = min(self._late_ns, span[0]), now_s

    def _follow_extent(self) -> Span | None:
        before, self.extent = self.extent, self._holdings.extent()
        if self.extent is None:
            return None
        start_ns, end_ns = self.extent
        if before is None or before[0] != start_ns or end_ns < self._cursor_ns:
            self.engine, self._late_ns, self.changed = Engine(self.settings), None, True
            self._restart_from(start_ns)
            if not start_ns <= self._reached_ns <= end_ns:
                self._reached_ns = start_ns
        return self.extent

    def _rewind_is_due(self, now_s: float) -> bool:
        burst_over = (
            now_s - self._last_late_s >= _BURST_PAUSE_S
            or now_s - self._late_since_s >= _LONGEST_BURST_S
        )
        return burst_over and now_s >= self._rest_until_s and not self.replaying

    def _rewind(self, time_ns: int) -> None:
        assert self.extent is not None
        self._rewound_s, self.changed = self._clock_s(), True
        self._restart_from(max(self.engine.rewind(time_ns), self.extent[0]))

    def _restart_from(self, time_ns: int) -> None:
        self._cursor_ns = time_ns
        self._unfed = _from(self._holdings.spans(), time_ns)

    def _advance(self, until_ns: int, extent: Span) -> None:
        resumes_ns = min(start for start, end in self._holdings.spans() if end > self._cursor_ns)
        until_ns = min(until_ns, max(resumes_ns, self._cursor_ns) + _STEP_NS)
        # What is unfed before this came late, and waits for its rewind.
        useful_ns = min(self._cursor_ns, self.engine.position_ns or extent[0])
        unfed = next(iter(_from(self._unfed, useful_ns)), None)
        if unfed is not None and unfed[0] < until_ns:
            slice_end_ns = min(unfed[0] + _SLICE_NS, extent[1])
            for block in self._holdings.reader.blocks(unfed[0], slice_end_ns):
                self.engine.add(block)
            self._unfed = _from(self._unfed, slice_end_ns)
            until_ns = min(until_ns, slice_end_ns)
        self.changed |= self.engine.advance(until_ns, stop_at_enough=self._until_enough)
        self._cursor_ns = max(self._cursor_ns, until_ns)
        self._reached_ns = max(self._reached_ns, until_ns)


def _from(spans: Iterable[Span], time_ns: int) -> Spans:
    later = Spans()
    for start_ns, end_ns in spans:
        if end_ns > time_ns:
            later.add(max(start_ns, time_ns), end_ns)
    return later
