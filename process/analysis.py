"""What the data so far say, worked out as far as it is asked for."""

from collections.abc import Sequence

import numpy as np

from process.geometry import Pairs
from process.spac.curve import PADDING_STEPS, Curve, measure
from process.spac.track import track
from process.spectra.grid import Grid
from process.spectra.sums import CrossSums, PairCoherency, pair_coherency
from process.verdict.goal import Goal, rows_in
from stream.arrays import Flags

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

    def whole_curve(self, band_hz: tuple[float, float] | None) -> Curve:
        """Over all that the array can see, and over the band whether it can or not."""
        track, frequencies_hz = self.track, self.coherency.frequencies_hz
        longest_m = _TRACK_SLACK * self.pairs.layout.longest_wavelength_m
        wanted = track.has_signal & ~track.too_short & (2 * np.pi / track.wavenumbers < longest_m)
        if not wanted.any():
            return self._curve(~wanted)
        return self._curve(wanted | rows_in(band_hz, frequencies_hz) if band_hz else wanted)

    def every_pair(self, curve: Curve) -> PairCoherency:
        """At the curve's frequencies, with the pairs too that its fit did without."""
        if len(self.pairs) == len(self.coherency.pairs):
            return curve.coherency
        total = sum(self._spans[1:], self._spans[0])
        first, last = np.searchsorted(self._grid.frequencies_hz, curve.frequencies_hz[[0, -1]])
        return pair_coherency([total], self.pairs, self._grid, last + 1).at(slice(first, None))

    def band(self, goal: Goal) -> tuple[tuple[float, float] | None, Curve]:
        """The goal in frequencies, and a curve that covers them. Cheaper than the whole curve."""
        frequencies_hz = self.coherency.frequencies_hz
        if goal.wavelengths_m is None:
            band_hz = goal.target.band_hz
            return band_hz, self._curve(rows_in(band_hz or (0, np.inf), frequencies_hz))
        shortest_m, longest_m = np.array(goal.wavelengths_m) * (1 / _TRACK_SLACK, _TRACK_SLACK)
        wavelength_m = 2 * np.pi / self.track.wavenumbers
        if (wanted := (wavelength_m > shortest_m) & (wavelength_m < longest_m)).any():
            curve = self._curve(wanted)
            band_hz = _band_hz(goal, curve)
            if (
                band_hz
                and curve.frequencies_hz[0] <= band_hz[0]
                and band_hz[1] <= curve.frequencies_hz[-1]
            ):
                return band_hz, curve
        curve = measure(self.coherency, self.track, slice(None))
        return _band_hz(goal, curve), curve

    def _curve(self, wanted: Flags) -> Curve:
        first, last = np.flatnonzero(wanted)[[0, -1]]
        rows = slice(max(first - PADDING_STEPS, 0), last + PADDING_STEPS + 1)
        return measure(self.coherency, self.track, rows)


def _band_hz(goal: Goal, curve: Curve) -> tuple[float, float] | None:
    return goal.band_hz(curve.frequencies_hz[curve.resolved], curve.wavelength_m[curve.resolved])
