"""Reading kr from the ratio of two weighted sums of a ring's coherency matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import j0

from stream.arrays import Complexes, Floats

# Values of kr, from 600 radii to just short of the first zero of J0, where the ratio turns back.
_TRIALS = np.geomspace(0.01, 2.2, 120)
_SOURCE_AZIMUTHS = np.radians(np.arange(0, 180, 15))


@dataclass(frozen=True)
class Ratio:
    """The two sums are taken as a vector, whose angle is their ratio without its poles."""

    weights: Floats
    """By sum, station and station."""
    log_trials: Floats
    """ln kr, over the span where the angle rises."""
    angles: Floats
    """What noiseless waves from all round give on these very positions."""
    lengths: Floats
    direction_errors: Floats
    """The most that waves from a single direction would be misread, as a share of kr."""

    @classmethod
    def tabulate(cls, weights: Floats, positions_in_radii: Floats) -> Self:
        offsets = positions_in_radii[:, np.newaxis] - positions_in_radii
        trials = _TRIALS[:, np.newaxis, np.newaxis]
        vectors = _vectors(weights, j0(trials * np.linalg.norm(offsets, axis=2)))
        angles = np.unwrap(np.angle(vectors))
        count = 1 + int(np.logical_and.accumulate(np.diff(angles) > 0).sum())
        paths = (offsets @ (np.sin(azimuth), np.cos(azimuth)) for azimuth in _SOURCE_AZIMUTHS)
        turns = [np.angle(_vectors(weights, np.cos(trials * path)) / vectors) for path in paths]
        slopes = np.abs(np.gradient(angles, np.log(_TRIALS)))
        errors = np.abs(turns).max(axis=0) / np.maximum(slopes, np.finfo(float).eps)
        tables = np.log(_TRIALS), angles, np.abs(vectors), errors
        return cls(weights, *(table[:count] for table in tables))

    def vectors(self, matrices: Complexes) -> Complexes:
        # The real part averages the harmonics +1 and −1, whose errors in one-sided noise cancel.
        return _vectors(self.weights, matrices.real)

    def kr(self, vectors: Complexes) -> Floats:
        """NaN where the angle is off the table."""
        middle = (self.angles[0] + self.angles[-1]) / 2
        angles = middle + np.angle(vectors * np.exp(-1j * middle))
        kr: Floats = np.exp(np.interp(angles, self.angles, self.log_trials, np.nan, np.nan))
        return kr

    def at(self, kr: Floats, table: Floats) -> Floats:
        return np.interp(np.log(kr), self.log_trials, table)

    def standard_error(self, kr: Floats, matrices: Complexes, estimate_counts: Floats) -> Floats:
        """As a share of kr, from var(Σ W∘R) = tr(WRWR) / n for Gaussian spectra."""
        vectors = self.vectors(matrices)[:, np.newaxis, np.newaxis]
        gradient = ((self.weights[0] + 1j * self.weights[1]) / vectors).imag
        # Each station is divided by its own power, which scatters with the sums.
        own = (gradient * matrices.real).sum(axis=2, keepdims=True)
        product = (gradient - own * np.eye(matrices.shape[-1])) @ matrices
        variance = np.abs(np.einsum("fij,fji->f", product, product)) / estimate_counts
        error: Floats = np.sqrt(variance) / self.at(kr, np.gradient(self.angles, self.log_trials))
        return error


def _vectors(weights: Floats, matrices: Floats) -> Complexes:
    sums = np.tensordot(matrices, weights, axes=([1, 2], [1, 2]))
    return sums[:, 0] + 1j * sums[:, 1]
