"""Corrects a fit for sensors that are not all equally noisy."""

from dataclasses import replace

import numpy as np

from process.spac.branch import STEPS_PER_ESTIMATE
from process.spac.fit import Fit
from process.spac.neighbours import local_mean
from process.spac.weighting import stacked, unstacked
from process.spectra.grid import STEPS_PER_OCTAVE
from process.spectra.sums import PairCoherency

# A sensor's share of noise is taken as steady over about an octave.
_POOLED_STEPS = STEPS_PER_OCTAVE * 3 // 4
# Sensors count as unequal only where the evidence is this many times what chance gives.
_CHANCE_ALLOWANCE = 2.5


def with_station_gains(coherency: PairCoherency, fit: Fit) -> Fit:
    """Allow γ_ij = (1 + g_i + g_j) × model, to first order, with g small and smooth in frequency.

    A noisy sensor lowers its own pairs. If they are the long ones, that passes for slower ground.
    One frequency barely shows g, but its neighbours, with other wavelengths, do.
    """
    columns = stacked(fit.modelled[..., np.newaxis] * coherency.pairs.incidence, axis=1)
    left_over = fit.left_over(columns)
    traces = (fit.whitening @ left_over).swapaxes(1, 2)
    residual = fit.whitening @ stacked(coherency.values - fit.modelled)[..., np.newaxis]
    count, station_count = len(traces), traces.shape[1]
    # A triangular mean holds about three quarters of its base, less where the curve ends.
    estimates = min(1.5 * _POOLED_STEPS, count) / STEPS_PER_ESTIMATE
    products = (traces @ traces.swapaxes(1, 2)).reshape(count, -1)
    normal = estimates * local_mean(products, _POOLED_STEPS).reshape(count, station_count, -1)
    pulls = estimates * local_mean((traces @ residual)[..., 0], _POOLED_STEPS)

    # E|b|² = tr A + σ² tr A², which gives the variance σ² of the gains.
    excess = (pulls**2).sum(axis=1) - _CHANCE_ALLOWANCE * np.einsum("fii->f", normal)
    variance = np.maximum(excess, 0) / ((normal**2).sum(axis=(1, 2)) + 1e-9)
    variance = variance[:, np.newaxis, np.newaxis]
    covariance = variance * np.linalg.inv(variance * normal + np.eye(station_count))
    gains = covariance @ pulls[..., np.newaxis]
    sensitivity = fit.solver[:, -1:] @ columns
    return replace(
        fit,
        wavenumbers=fit.wavenumbers * np.exp(-np.clip((sensitivity @ gains)[:, 0, 0], -0.5, 0.5)),
        modelled=fit.modelled + unstacked((left_over @ gains)[..., 0]),
        prior_variance=fit.prior_variance
        + (sensitivity @ covariance @ sensitivity.swapaxes(1, 2))[:, 0, 0],
    )
