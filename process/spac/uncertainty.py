"""How far a fitted velocity may be from the truth: scatter, which time cures, and the rest."""

from dataclasses import dataclass

import numpy as np

from process.spac.fit import Fit
from process.spac.modes import second_mode_shift
from process.spac.neighbours import local_mean
from process.spac.weighting import hermitian, stacked
from process.spectra.sums import PairCoherency
from stream.arrays import Floats

# Estimates of variance are noisy themselves, and a stop rule would wait for a lucky one.
_POOLED_STEPS = 3
# Misfit counts as the model's only where it passes what scatter gives by this factor.
_MISFIT_ALLOWANCE = 1.3


@dataclass(frozen=True)
class Uncertainty:
    """By frequency. Variances are of ln c."""

    scatter_variance: Floats
    model_variance: Floats
    mode_shift: Floats
    """How far a second mode may have moved ln c. It is part of the model's variance."""
    unexplained: Floats
    """The share of the coherency's energy that neither the model nor scatter accounts for."""
    drift: Floats
    """ln c from the later half of the data, less ln c from the earlier half."""


def uncertainty(coherency: PairCoherency, fit: Fit) -> Uncertainty:
    shares = coherency.span_shares
    small_sample = 1 / max(1 - float(shares @ shares), 0.1)
    pulls = np.einsum("fp,bfp->bf", fit.influence.conj(), coherency.pulls).real
    gaussian = _gaussian_variance(coherency, fit)
    # Time is resampled to catch bursts and drift. Theory is the floor, since few spans can agree
    # by luck.
    inflation = local_mean(small_sample * (pulls**2).sum(axis=0) / gaussian, _POOLED_STEPS)

    residual = stacked(coherency.values - fit.modelled)[..., np.newaxis]
    noise = fit.left_over(stacked(coherency.pulls).transpose(1, 2, 0)) * np.sqrt(small_sample)
    # Misfit is taken as one more source of scatter, which never averages out.
    freedom = np.maximum(fit.design.shape[1] - np.einsum("fij,fji->f", fit.design, fit.solver), 1)
    white_residual, white_noise = fit.whitening @ residual, fit.whitening @ noise
    misfit_ratio = _excess(white_residual, white_noise) / freedom
    mode_shift = second_mode_shift(
        coherency, fit, white_residual, (white_noise**2).sum(axis=(1, 2))
    )
    roots = np.sqrt(np.tile(coherency.weights, 2))[:, np.newaxis]
    energy = local_mean(np.abs(coherency.values) ** 2 @ coherency.weights, _POOLED_STEPS)

    earlier = np.cumsum(shares) <= 0.5 + 1e-9
    share = shares[earlier].sum()
    return Uncertainty(
        scatter_variance=gaussian * np.maximum(inflation, 1) + fit.prior_variance,
        # The shift counts as one whole deviation, since first order finds little over half of it.
        model_variance=misfit_ratio * fit.unit_variance + mode_shift**2,
        mode_shift=mode_shift,
        unexplained=_excess(roots * residual, roots * noise) / energy,
        drift=pulls[earlier].sum(axis=0) / max(share * (1 - share), 1e-9),
    )


def _excess(residual: Floats, noise: Floats) -> Floats:
    """By frequency, the residual's energy beyond what the spans' own scatter would leave."""
    excess = (residual**2).sum(axis=(1, 2)) - _MISFIT_ALLOWANCE * (noise**2).sum(axis=(1, 2))
    return np.maximum(local_mean(excess, _POOLED_STEPS), 0)


def _gaussian_variance(coherency: PairCoherency, fit: Fit) -> Floats:
    """var = tr(GΓGΓ), with G the influence of each cross-spectrum over sqrt(n)."""
    pairs = coherency.pairs
    matrix = hermitian(pairs, coherency.values, 1)
    influence = hermitian(pairs, fit.influence / np.sqrt(4 * coherency.estimate_counts), 0)
    diagonal = np.arange(len(pairs.positions_m))
    # Dividing by each station's power makes the result depend on that power too.
    influence[:, diagonal, diagonal] = -(influence * matrix.conj()).real.sum(axis=2)
    product = influence @ matrix
    variance: Floats = np.maximum(np.einsum("fij,fji->f", product, product).real, 1e-12)
    return variance
