"""Which stretches of time are covered."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

Span = tuple[int, int]
"""From a time in nanoseconds up to, and without, another."""


class Spans:
    """A union of spans, in order. Its size grows with the gaps and not with the time covered."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []

    def __iter__(self) -> Iterator[Span]:
        return zip(self._starts, self._ends, strict=True)

    def __len__(self) -> int:
        return len(self._starts)

    def add(self, start_ns: int, end_ns: int, slack_ns: int = 0) -> None:
        """Cover a span, joining it to any that come within ``slack_ns`` of it."""
        first = bisect_left(self._ends, start_ns - slack_ns)
        last = bisect_right(self._starts, end_ns + slack_ns)
        if first < last:
            start_ns = min(start_ns, self._starts[first])
            end_ns = max(end_ns, self._ends[last - 1])
        self._starts[first:last] = [start_ns]
        self._ends[first:last] = [end_ns]

    def covers(self, time_ns: int) -> bool:
        return bisect_right(self._ends, time_ns) < bisect_right(self._starts, time_ns)

    def gaps(self, start_ns: int, end_ns: int) -> Iterator[Span]:
        """The parts of a span that are not covered."""
        for index in range(bisect_right(self._ends, start_ns), bisect_left(self._starts, end_ns)):
            if start_ns < self._starts[index]:
                yield start_ns, self._starts[index]
            start_ns = self._ends[index]
        if start_ns < end_ns:
            yield start_ns, end_ns
