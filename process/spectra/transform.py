"""One window of samples as a spectrum on the common grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from process.spectra.grid import USABLE_SHARE_OF_RATE, Grid
from stream.arrays import Complexes, Floats
from stream.block import Block


@dataclass(frozen=True)
class Spectrum:
    values: Complexes
    """At the grid's bins, as far as the sample rate allows. |values|² is power in counts²/Hz."""
    mean_counts: float
    rms_counts: float
    """About the trend."""
    drift_counts: float
    """How far the trend moves in the window."""

    @property
    def power(self) -> Floats:
        return self.values.real**2 + self.values.imag**2


def transform(window: Block, start_ns: int, grid: Grid) -> Spectrum:
    """X_k = Σ w_m x_m exp(−2πi f_k (t_m − t_mid)): detrended, Hann-tapered, times (−1)^k.

    Phase counts from the middle of the window, so stations line up whatever their rates and
    whatever part of a sample their starts differ by.
    """
    rate_hz = window.sample_rate_hz
    ramp, taper = _ramp_and_taper(len(window.samples))
    mean_counts = float(window.samples.mean())
    samples = window.samples - mean_counts
    drift_counts = float(samples @ ramp / (ramp @ ramp))
    samples -= drift_counts * ramp

    length = round(grid.window_s * rate_hz)
    bin_count = min(len(grid.bin_frequencies_hz), int(USABLE_SHARE_OF_RATE * length) + 1)
    values = np.fft.rfft(samples * taper, length)[:bin_count]
    values *= np.sqrt(2 / (rate_hz * (taper @ taper)))
    # Whole microseconds, so that rounding in the blocks' time stamps cannot show.
    late_s = round((window.start_ns - start_ns) / 1000) / 1e6
    turns_per_bin = (late_s - grid.window_s / 2) * rate_hz / length + 0.5
    if turns_per_bin:
        values *= np.exp(-2j * np.pi * turns_per_bin * np.arange(bin_count))
    rms_counts = float(np.sqrt(samples @ samples / len(samples)))
    return Spectrum(values, mean_counts, rms_counts, drift_counts)


@lru_cache(maxsize=32)
def _ramp_and_taper(length: int) -> tuple[Floats, Floats]:
    position = np.arange(length) / length
    return position - position.mean(), np.sin(np.pi * position) ** 2
