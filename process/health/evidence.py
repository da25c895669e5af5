"""The last few minutes of an array, as the fault finder sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from process.geometry import Pairs
from process.spectra.grid import Grid
from process.spectra.sums import CrossSums, PairCoherency, pair_coherency, usable_pairs
from stream.arrays import Complexes, Flags, Floats

# Three minutes: enough to be sure, and short enough to see a mended station soon.
EVIDENCE_SPAN_COUNT = 6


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

    def coherency(self) -> PairCoherency:
        total = sum(self.spans[1:], self.spans[0])
        return pair_coherency([total], self.pairs.thinned(), self.grid, self.frequency_count)

    def without(self, stations: Sequence[int]) -> Self:
        return replace(self, pairs=self.pairs.among(~np.isin(range(len(self.names)), stations)))

    def with_clock_set_back(self, station: int, offset_s: float) -> Self:
        factors = np.ones_like(self.windows[0])
        factors[station] = np.exp(2j * np.pi * self.grid.bin_frequencies_hz * offset_s)
        spans = [CrossSums.of_window(window * factors, self.grid) for window in self.windows]
        return replace(self, spans=spans, pairs=usable_pairs(spans, self.pairs))
