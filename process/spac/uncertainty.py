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
    unexplained: Floats
    """The share of the coherency's energy that neither the model nor scatter accounts for."""
    drift: Floats
    """ln c from the later half of the data, less ln c from the earlier half."""


def uncertainty(coherency: PairCoherency, fit: Fit) -> Uncertainty:
    shares = coherency.span_shares
    small_sample = 1 / max(1 - shares @ shares, 0.1)
    pulls = np.einsum("fp,bfp->bf", fit.influence.conj(), coherency.pulls).real
    gaussian = _gaussian_variance(coherency, fit)
    # Time is resampled to catch bursts and drift. Theory is the floor, since few spans can agree
    # by luck.
    inflation = local_mean(small_sample * (pulls**2).sum(axis=0) / gaussian, _POOLED_STEPS)

    weights = coherency.weights
    noise = stacked(coherency.pulls).transpose(1, 2, 0)
    left_over = (fit.left_over(noise) ** 2).sum(axis=2)
    expected = small_sample * left_over @ np.tile(weights, 2)
    misfit = np.abs(coherency.values - fit.modelled) ** 2 @ weights
    excess = np.maximum(local_mean(misfit - _MISFIT_ALLOWANCE * expected, _POOLED_STEPS), 0)
    freedom = np.maximum(fit.design.shape[1] - np.einsum("fij,fji->f", fit.design, fit.solver), 1)
    energy = local_mean(np.abs(coherency.values) ** 2 @ weights, _POOLED_STEPS)

    earlier = np.cumsum(shares) <= 0.5 + 1e-9
    share = shares[earlier].sum()
    return Uncertainty(
        scatter_variance=gaussian * np.maximum(inflation, 1) + fit.prior_variance,
        model_variance=excess / freedom * (np.abs(fit.influence) ** 2 / weights).sum(axis=1)
        + (second_mode_shift(coherency, fit) / 2) ** 2,
        unexplained=excess / energy,
        drift=pulls[earlier].sum(axis=0) / max(share * (1 - share), 1e-9),
    )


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
