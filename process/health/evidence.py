"""The last few minutes of an array, as the fault finder sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

from process.geometry import Pairs
from process.spectra.grid import Grid
from process.spectra.sums import CrossSums
from stream.arrays import Complexes, Floats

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
    grid: Grid
    frequency_count: int
