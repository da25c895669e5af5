"""A first, coarse pass over all frequencies: the branch, and how one-sided the sources are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from process.spac.branch import follow
from process.spac.neighbours import local_mean, local_slope
from process.spac.templates import templates_for
from process.spectra.grid import LOG_STEP, STEPS_PER_OCTAVE
from process.spectra.sums import PairCoherency
from stream.arrays import Flags, Floats

# Sources change slowly with frequency, so their evidence is pooled over a quarter octave.
_POOLED_STEPS = 4
# Coherency with less than this many times the energy of its scatter could be chance.
_LEAST_SIGNAL_TO_SCATTER = 2.0
# Misfit of J0 counts as direction only where it passes scatter by this factor.
_SCATTER_ALLOWANCE = 1.2


@dataclass(frozen=True)
class Track:
    """By frequency."""

    wavenumbers: Floats
    margin: Floats
    """How much worse the best other branch is, in −ln(likelihood)."""
    too_short: Flags
    slope: Floats
    """d ln k / d ln f."""
    octave_slope: Floats
    has_signal: Flags
    directivity: Floats
    """Σ w_m² over the azimuths, as the misfit of J0 implies it. 0 is sources all round."""


def track(coherency: PairCoherency) -> Track:
    weights = coherency.weights
    templates = templates_for(coherency.pairs, LOG_STEP / 2)
    match = templates.match(coherency.values[np.newaxis], weights[np.newaxis])
    branch = follow(templates, match, 0, coherency.frequencies_hz, len(weights))
    wavenumbers = templates.wavenumbers[branch.path]

    scatter = coherency.variances @ weights
    misfit = match.isotropic_misfit[0, np.arange(len(wavenumbers)), branch.path]
    room = (1 - j0(np.outer(wavenumbers, coherency.pairs.separations_m)) ** 2) @ weights
    excess = local_mean(misfit - _SCATTER_ALLOWANCE * scatter, _POOLED_STEPS)
    signal = local_mean(match.energy[0] / np.maximum(scatter, 1e-12), _POOLED_STEPS // 2)
    return Track(
        wavenumbers=wavenumbers,
        margin=branch.margin,
        too_short=branch.path == len(templates.wavenumbers) - 1,
        slope=local_slope(np.log(wavenumbers), 2) / LOG_STEP,
        octave_slope=local_slope(np.log(wavenumbers), STEPS_PER_OCTAVE // 2) / LOG_STEP,
        has_signal=signal > _LEAST_SIGNAL_TO_SCATTER,
        directivity=np.maximum(excess, 0) / local_mean(room, _POOLED_STEPS),
    )
