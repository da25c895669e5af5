"""Cross-spectra summed over a span of time, and the coherency that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from process.geometry import Pairs
from process.spectra.grid import Grid
from stream.arrays import Complexes, Flags, Floats

# With fewer windows than this, coherency is near 1 whatever the ground does.
_LEAST_WINDOWS = 4
# A pair with less of the data than this adds little, and tells of another time.
_LEAST_SHARE = 0.2
# This far below the spectrum's peak there is only the taper's leakage, which is coherent.
_LEAKAGE = 1e-8


@dataclass(frozen=True)
class CrossSums:
    """For every pair i < j, sums over the windows that both stations have. Never modified."""

    spectra: Floats
    """Re X_i X_j*, Im X_i X_j*, |X_i|² and |X_j|², each by pair and cell."""
    window_counts: Floats
    """By pair."""

    @classmethod
    def of_window(cls, spectra: Complexes, grid: Grid) -> Self:
        """``spectra`` is by station and bin, with a row of zeros for a station that is absent."""
        first, second = np.triu_indices(len(spectra), 1)
        single = spectra.astype(np.complex64)
        cross = np.add.reduceat(single[first] * single.conj()[second], grid.cell_starts, axis=1)
        power = grid.cell_sums(spectra.real**2 + spectra.imag**2)
        present = power.sum(axis=1) > 0
        both = present[first] & present[second]
        parts = np.array([cross.real, cross.imag, power[first], power[second]], dtype=np.float32)
        return cls(parts * both[:, np.newaxis], both.astype(float))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.spectra + other.spectra, self.window_counts + other.window_counts)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def without(self, stations: Flags) -> Self:
        if not stations.any():
            return self
        first, second = np.triu_indices(len(stations), 1)
        kept = ~(stations[first] | stations[second])
        return type(self)(self.spectra * kept[:, np.newaxis], self.window_counts * kept)


@dataclass(frozen=True)
class PairCoherency:
    """The coherency of chosen pairs, with what is needed to tell its scatter."""

    pairs: Pairs
    frequencies_hz: Floats
    log_spread: Floats
    values: Complexes
    """By frequency and pair."""
    estimate_counts: Floats
    """By frequency and pair: the independent spectral estimates behind each value."""
    pulls: Complexes
    """By span, frequency and pair: how far each span moves the value. They sum to zero."""
    span_shares: Floats

    def at(self, rows: slice) -> Self:
        """At some of the frequencies."""
        return replace(
            self,
            frequencies_hz=self.frequencies_hz[rows],
            log_spread=self.log_spread[rows],
            values=self.values[rows],
            estimate_counts=self.estimate_counts[rows],
            pulls=self.pulls[:, rows],
        )

    @property
    def weights(self) -> Floats:
        """By pair: its share of the most data, in fifths. Finer would change nothing but cost."""
        shares = self.estimate_counts[0] / self.estimate_counts[0].max()
        weights: Floats = np.maximum(np.rint(5 * shares), 1) / 5
        return weights

    @property
    def variances(self) -> Floats:
        """E|γ̂ − γ|² = (1 − |γ|²)(2 − |γ|²) / 2n, for Gaussian spectra."""
        squared = np.minimum(np.abs(self.values) ** 2, 1)
        variances: Floats = (1 - squared) * (2 - squared) / (2 * self.estimate_counts)
        return variances


def usable_pairs(spans: Sequence[CrossSums], pairs: Pairs) -> Pairs:
    """Those of the pairs that have enough data to stand beside the best."""
    counts = sum((span.window_counts[pairs.indices] for span in spans), np.zeros(len(pairs)))
    return pairs.where(counts >= max(_LEAST_WINDOWS, _LEAST_SHARE * counts.max(initial=0)))


def pair_coherency(
    spans: Sequence[CrossSums], pairs: Pairs, grid: Grid, frequency_count: int
) -> PairCoherency:
    """γ = S_ij / sqrt(S_ii S_jj) in each cell, smoothed.

    Span b pulls it by S_ij^b / sqrt(S_ii S_jj) − (γ/2)(S_ii^b / S_ii + S_jj^b / S_jj): the
    jackknife to first order.
    """
    parts = np.stack([span.spectra[:, pairs.indices] for span in spans], axis=1)
    counts = np.array([span.window_counts[pairs.indices] for span in spans])
    powers = parts[2:].sum(axis=1, keepdims=True)
    loudest = (powers / grid.cell_bin_counts).max(axis=-1, keepdims=True)
    powers += (_LEAKAGE * loudest * grid.cell_bin_counts).astype(np.float32)
    shares = parts[:2] / np.sqrt(powers[0]) / np.sqrt(powers[1])
    cells = shares.sum(axis=1, keepdims=True)
    pulls = shares - cells * (parts[2:] / powers).mean(axis=0)

    smoothing = grid.smoothing[:frequency_count].astype(np.float32)
    real, imaginary = smoothing @ cells[:, 0].swapaxes(-1, -2)
    real_pulls, imaginary_pulls = smoothing @ pulls.swapaxes(-1, -2)
    return PairCoherency(
        pairs=pairs,
        frequencies_hz=grid.frequencies_hz[:frequency_count],
        log_spread=grid.log_spread[:frequency_count],
        values=(real + 1j * imaginary).astype(np.complex128),
        estimate_counts=np.outer(grid.estimates_per_window[:frequency_count], counts.sum(axis=0)),
        pulls=real_pulls + 1j * imaginary_pulls,
        span_shares=counts.sum(axis=1) / counts.sum(),
    )
