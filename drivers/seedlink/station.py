"""How far one station's recording has got, and so how to ask for what comes next."""

from collections.abc import Iterator
from typing import NamedTuple

from drivers.seedlink.handshake import LIVE
from drivers.seedlink.protocol import sequence_text, time_text
from stream.block import NS_PER_S
from stream.records import NS_PER_DAY, Header
from stream.spans import Spans

# One record this far from the one before is a stray time stamp. Two in a row are believed.
_STRAY_NS = 3600 * NS_PER_S
# Channels fill their records at different times. One further behind is a hole to ask for apart.
_STAGGER_NS = 30 * NS_PER_S
# With no `start` to bound it, a longer gap is a clock being set, and holds an earlier survey.
_LONGEST_HOLE_NS = 30 * NS_PER_DAY
# A clock that stutters leaves a gap after every record. Only the latest are worth asking for.
_MOST_HOLES_PER_CHANNEL = 500


class Hole(NamedTuple):
    start_ns: int
    end_ns: int
    channel: str


class Station:
    """Channels are named as in the archive, which differs from ``server_name`` once renamed."""

    def __init__(self, server_name: str, name: str, start_ns: int | None) -> None:
        self.server_name = server_name
        self.name = name
        self.start_ns = start_ns
        self.sequence: int | None = None
        """Of the last record on the main link."""
        self.last_channel = ""
        self.ends_ns: dict[str, int] = {}
        """By channel, the end of the last record on the main link."""
        self.settled_ns: int | None = None
        """No hole before this is asked for."""
        self.doubts_sequence = False
        """Resuming by number brought nothing, so the server may have restarted its numbering."""
        self.resumed_at_ns: int | None = None
        """The furthest end when the main link was last made. All channels should reach it."""
        self._accounted: dict[str, Spans] = {}
        self._previous: dict[str, tuple[int, Header]] = {}
        self._sequences_before_holes: dict[tuple[str, int], int] = {}

    def account_for(self, channel: str, start_ns: int, end_ns: int, slack_ns: int = 0) -> None:
        """Note a span that is held, or that is not to be asked for any more."""
        spans = self._accounted.setdefault(channel, Spans())
        spans.add(start_ns, end_ns, slack_ns)
        if len(spans) > _MOST_HOLES_PER_CHANNEL:
            oldest, second, *_ = spans
            spans.add(oldest[0], second[0])

    def advance(self, sequence: int, header: Header) -> None:
        """Note a sound waveform record from the main link."""
        channel = header.channel
        previous_sequence, previous = self._previous.get(channel, (sequence, None))
        self._previous[channel] = (sequence, header)
        due_ns = previous.end_ns if previous else self.ends_ns.get(channel, header.start_ns)
        if abs(header.start_ns - due_ns) < _STRAY_NS:
            self.ends_ns[channel] = header.end_ns
            self.last_channel = channel
        if previous and header.start_ns > due_ns + header.half_sample_ns:
            self._sequences_before_holes[channel, due_ns] = previous_sequence
            if len(self._sequences_before_holes) > _MOST_HOLES_PER_CHANNEL:
                del self._sequences_before_holes[next(iter(self._sequences_before_holes))]

    def sequence_before(self, hole: Hole) -> int | None:
        return self._sequences_before_holes.get((hole.channel, hole.start_ns))

    def holds(self, channel: str, time_ns: int) -> bool:
        return channel in self._accounted and self._accounted[channel].covers(time_ns)

    def lacks(self, hole: Hole) -> bool:
        """Whether any of a hole is still missing."""
        return any(self._accounted[hole.channel].gaps(hole.start_ns, hole.end_ns))

    def holes(self) -> Iterator[Hole]:
        for channel, spans in self._accounted.items():
            first_ns = next(iter(spans))[0] if self.start_ns is None else self.start_ns
            last_ns = self.ends_ns.get(channel, first_ns)
            gaps = spans.gaps(
                max(first_ns, self.settled_ns or first_ns),
                max(last_ns, self.resumed_at_ns or last_ns),
            )
            for start_ns, end_ns in gaps:
                if self.start_ns is not None or end_ns - start_ns < _LONGEST_HOLE_NS:
                    yield Hole(start_ns, end_ns, channel)

    def requests(self, source_began_ns: int | None) -> list[str]:
        """Ways to ask for what is due next, the best first.

        A number alone comes before a number with a time, because the time is also a filter: it
        would hold back late records, and those of a clock that has stepped back.
        """
        begin_ns = self._resume_time_ns()
        if begin_ns is None:
            begin_ns = source_began_ns if self.start_ns is None else self.start_ns
        if begin_ns is None:
            return [LIVE]
        by_time = f"TIME {time_text(begin_ns)}"
        if self.sequence is None:
            return [by_time, f"DATA 000000 {time_text(begin_ns)}", "DATA 000000", LIVE]
        by_number = f"DATA {sequence_text(self.sequence + 1)}"
        by_both = f"{by_number} {time_text(begin_ns)}"
        if self.doubts_sequence:
            return [by_time, by_both, by_number, LIVE]
        return [by_number, by_both, by_time, LIVE]

    def _resume_time_ns(self) -> int | None:
        if not self.ends_ns:
            return None
        latest_ns = self.ends_ns[self.last_channel]
        end_ns = min(end for end in self.ends_ns.values() if end > latest_ns - _STAGGER_NS)
        # A second early, for the sake of time stamps that jitter.
        return max(end_ns - NS_PER_S, self.start_ns or end_ns - NS_PER_S)
