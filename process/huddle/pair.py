"""One sensor against another: polarity, clock, gain, phase and coherence."""

from dataclasses import dataclass

import numpy as np

from process.huddle.sums import GRID
from stream.arrays import Complexes, Flags, Floats

# Sensors side by side reach 0.99. Below this, their own noise is a tenth of what they record.
_LEAST_COHERENCE = 0.9
# Five degrees between two sensors moves a velocity by about 3% at the first zero of J0.
PHASE_TOLERANCE_DEG = 5.0
# Sixteen frequencies make an octave. Agreement over less than half of one may be chance, or hum.
LEAST_FREQUENCIES = 8
_LAGS_PER_SECOND = 2000


@dataclass(frozen=True)
class Comparison:
    """The arrays run over ``GRID.frequencies_hz``."""

    is_reversed: bool
    ahead_s: float
    gain: Floats
    coherence: Floats
    phase_deg: Floats
    """With the polarity and the clock offset taken out."""

    @property
    def coherent(self) -> Flags:
        return self.coherence >= _LEAST_COHERENCE

    @property
    def agrees(self) -> Flags:
        """Where the two could share an array as they stand."""
        whole_deg = self.phase_deg - 360 * self.ahead_s * GRID.frequencies_hz
        in_phase = np.abs(whole_deg) <= PHASE_TOLERANCE_DEG
        agrees: Flags = self.coherent & in_phase & (not self.is_reversed)
        return agrees


def compare(cross: Complexes, power: Floats, reference_power: Floats) -> Comparison:
    """From sums by bin. The model is S(f) / |S(f)| = ± exp(i (φ(f) − 2πfτ)).

    The sign and τ come from the peak of the whitened correlation. τ is then refined by fitting
    the phase with −2πfτ + b/f, which is how unlike pendulums differ above their resonances.
    """
    coherency = _ratio(cross, np.sqrt(power * reference_power))
    correlation = np.fft.irfft(coherency * np.abs(coherency), GRID.window_s * _LAGS_PER_SECOND)
    peak = int(np.argmax(np.abs(correlation)))
    sign = -1.0 if correlation[peak] < 0 else 1.0
    half_s = GRID.window_s / 2
    ahead_s = (peak / _LAGS_PER_SECOND + half_s) % GRID.window_s - half_s
    ahead_s += _remaining_delay_s(_smoothed(sign * coherency, ahead_s))
    aligned = _smoothed(sign * coherency, ahead_s)
    gain = np.exp(
        _smoothed(np.log(np.maximum(_ratio(power, reference_power).real, 1e-300))).real / 2
    )
    return Comparison(sign < 0, ahead_s, gain, np.abs(aligned), np.angle(aligned, deg=True))


def _remaining_delay_s(coherency: Complexes) -> float:
    coherent = np.abs(coherency) >= _LEAST_COHERENCE
    if coherent.sum() < LEAST_FREQUENCIES:
        return 0.0
    frequencies_hz = GRID.frequencies_hz[coherent]
    upper = frequencies_hz > frequencies_hz[-1] / 4
    terms = np.column_stack([-2 * np.pi * frequencies_hz, 1 / frequencies_hz])[upper]
    return float(np.linalg.lstsq(terms, np.angle(coherency[coherent])[upper])[0][0])


def _smoothed(by_bin: Complexes | Floats, ahead_s: float = 0.0) -> Complexes:
    aligned = by_bin * np.exp(2j * np.pi * GRID.bin_frequencies_hz * ahead_s)
    cells = np.add.reduceat(aligned, GRID.cell_starts)
    smoothed: Complexes = (GRID.smoothing @ (cells / GRID.cell_bin_counts)).astype(complex)
    return smoothed


def _ratio(above: Complexes | Floats, below: Floats) -> Complexes:
    return (above / np.where(below > 0, below, np.inf)).astype(np.complex128)
