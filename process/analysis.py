"""What the data so far say, worked out as far as it is asked for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from process.geometry import Pairs
from process.spac.curve import PADDING_STEPS, Curve, measure
from process.spac.track import track
from process.spectra.grid import Grid
from process.spectra.sums import CrossSums, PairCoherency, pair_coherency
from process.verdict.goal import Goal, rows_in

# The track is coarse, so this much more than a goal's wavelengths is fitted to find their ends.
_TRACK_SLACK = 1.4


class Analysis:
    def __init__(
        self, spans: Sequence[CrossSums], pairs: Pairs, grid: Grid, frequency_count: int
    ) -> None:
        self.pairs = pairs
        self._spans = spans
        self._grid = grid
        self.coherency = pair_coherency(spans, pairs.thinned(), grid, frequency_count)
        self.track = track(self.coherency)

    @property
    def recorded_s(self) -> float:
        """The time that the typical pair's windows cover."""
        counts = sum(span.window_counts[self.pairs.indices] for span in self._spans)
        return float(np.median(counts) + 1) * self._grid.hop_s

    @cached_property
    def curve(self) -> Curve:
        """At every frequency."""
        return measure(self.coherency, self.track, slice(None))

    def every_pair(self) -> PairCoherency:
        if len(self.pairs) == len(self.coherency.pairs):
            return self.coherency
        total = sum(self._spans[1:], self._spans[0])
        return pair_coherency([total], self.pairs, self._grid, len(self.coherency.values))

    def band(self, goal: Goal) -> tuple[tuple[float, float] | None, Curve]:
        """The goal in frequencies, and a curve that covers them. Cheaper than the whole curve."""
        frequencies_hz = self.coherency.frequencies_hz
        if goal.wavelengths_m is None:
            wanted = rows_in(goal.target.band_hz or (0, np.inf), frequencies_hz)
        else:
            shortest_m, longest_m = goal.wavelengths_m
            wavelength_m = 2 * np.pi / self.track.wavenumbers
            wanted = (wavelength_m > shortest_m / _TRACK_SLACK) & (
                wavelength_m < longest_m * _TRACK_SLACK
            )
        if wanted.any():
            first, last = np.flatnonzero(wanted)[[0, -1]]
            rows = slice(max(first - PADDING_STEPS, 0), last + PADDING_STEPS + 1)
            curve = measure(self.coherency, self.track, rows)
            band_hz = _band_hz(goal, curve)
            covered_hz = curve.frequencies_hz[[0, -1]]
            if band_hz and (
                goal.wavelengths_m is None
                or covered_hz[0] <= band_hz[0] < band_hz[1] <= covered_hz[1]
            ):
                return band_hz, curve
        return _band_hz(goal, self.curve), self.curve


def _band_hz(goal: Goal, curve: Curve) -> tuple[float, float] | None:
    return goal.band_hz(curve.frequencies_hz[curve.resolved], curve.wavelength_m[curve.resolved])
