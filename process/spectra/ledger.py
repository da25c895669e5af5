"""All of a run's cross-spectra, in a bounded number of spans of time."""

from dataclasses import dataclass, replace

import numpy as np

from process.spectra.sums import CrossSums
from stream.arrays import Flags

SPAN_S = 30
# Spans stay apart this long, so that a fault found late can still be taken out of them.
RECENT_SPAN_COUNT = 12
# Enough to tell the scatter. Past it, neighbours are merged, so the cost stays flat.
_MOST_OLD_SPANS = 14


@dataclass(frozen=True)
class _Span:
    sums: CrossSums
    struck: Flags
    """By station: at fault during this span. Its sums are kept, to see whether it is mended."""

    @property
    def sound(self) -> CrossSums:
        return self.sums.without(self.struck)


class Ledger:
    def __init__(self) -> None:
        self._open: CrossSums | None = None
        self._recent: list[_Span] = []
        self._old: list[CrossSums] = []

    def add(self, window: CrossSums) -> None:
        self._open = window if self._open is None else self._open + window

    def close_span(self, struck: Flags) -> None:
        if self._open is None:
            return
        self._recent.append(_Span(self._open, struck))
        self._open = None
        if len(self._recent) > RECENT_SPAN_COUNT:
            self._old.append(self._recent.pop(0).sound)
        if len(self._old) > _MOST_OLD_SPANS:
            sizes = np.array([span.window_counts.max() for span in self._old])
            first = int(np.argmin(sizes[:-1] + sizes[1:]))
            self._old[first : first + 2] = [self._old[first] + self._old[first + 1]]

    def strike(self, stations: Flags, span_count: float) -> None:
        """Take these stations out of the last spans: out of all, if more than the recent ones."""
        first = int(max(len(self._recent) - span_count, 0))
        self._recent[first:] = [
            replace(span, struck=span.struck | stations) for span in self._recent[first:]
        ]
        if span_count > RECENT_SPAN_COUNT:
            self._old = [span.without(stations) for span in self._old]

    def sound_spans(self, struck_now: Flags) -> list[CrossSums]:
        """The whole run in order of time, without what has been struck."""
        spans = self._old + [span.sound for span in self._recent]
        return spans if self._open is None else [*spans, self._open.without(struck_now)]

    def latest_spans(self, count: int) -> list[CrossSums]:
        """The last closed spans as they were recorded, faults and all."""
        return [span.sums for span in self._recent[-count:]]
