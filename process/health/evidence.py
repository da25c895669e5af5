"""The last few minutes of an array, as the fault finder sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from process.geometry import Pairs
from process.spectra.grid import Grid
from process.spectra.ledger import SPAN_S
from process.spectra.sums import CrossSums, PairCoherency, pair_coherency, usable_pairs
from stream.arrays import Complexes, Flags, Floats

# Three minutes: enough to be sure, and short enough to see a mended station soon.
EVIDENCE_SPAN_COUNT = 6
# With less than this share of those minutes, scatter can pass for a fault.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Evidence:
    names: Sequence[str]
    pairs: Pairs
    spans: Sequence[CrossSums]
    windows: Sequence[Complexes]
    """The spectra behind the spans, each by station and bin."""
    rms_counts: Floats
    unsettled: Flags
    grid: Grid
    frequency_count: int

    @property
    def is_enough(self) -> bool:
        counts = sum(span.window_counts[self.pairs.indices] for span in self.spans)
        return bool(np.max(counts) * self.grid.hop_s >= _LEAST_SHARE * EVIDENCE_SPAN_COUNT * SPAN_S)

    def coherency(self) -> PairCoherency:
        total = sum(self.spans[1:], self.spans[0])
        return pair_coherency([total], self.pairs.thinned(), self.grid, self.frequency_count)

    def latest_minute(self) -> Self:
        spans = self.spans[-60 // SPAN_S :]
        windows = self.windows[-60 // self.grid.hop_s :]
        return replace(self, spans=spans, windows=windows, pairs=usable_pairs(spans, self.pairs))

    def without(self, stations: Sequence[int]) -> Self:
        return replace(self, pairs=self.pairs.among(~np.isin(range(len(self.names)), stations)))

    def with_clock_set_back(self, station: int, offset_s: float) -> Self:
        factors = np.ones_like(self.windows[0])
        factors[station] = np.exp(2j * np.pi * self.grid.bin_frequencies_hz * offset_s)
        spans = [CrossSums.of_window(window * factors, self.grid) for window in self.windows]
        return replace(self, spans=spans, pairs=usable_pairs(spans, self.pairs))
