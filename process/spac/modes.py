"""Looks in what a fit leaves over for a second mode, and says how far it would move the answer."""

import numpy as np

from process.spac.fit import Fit
from process.spac.neighbours import local_mean
from process.spac.waves import Waves
from process.spac.weighting import stacked
from process.spectra.sums import PairCoherency
from stream.arrays import Floats

# A higher mode's wavenumber over the fitted one. Nearer ones cannot be told from it.
_RATIOS = (0.3, 0.42, 0.55, 0.7)
# Several ratios are tried at many frequencies, so chance alone reaches three deviations.
_DEVIATIONS = (3.0, 4.0)
# The share of the residual that a real second mode accounts for, from doubtful to sure.
_EXPLAINED = (0.42, 0.58)


def second_mode_shift(coherency: PairCoherency, fit: Fit) -> Floats:
    """By frequency, the change of ln k that a faster wave would bring. 0 without evidence of one.

    One mode is fitted, so a second pulls the velocity towards its own, and leaves a residual
    shaped like its coherency less whatever of that the fit can absorb.
    """
    weights = fit.source_weights / np.maximum(fit.source_weights.sum(axis=1, keepdims=True), 1e-9)
    rivals = np.dstack(
        [
            Waves(coherency.pairs, ratio * fit.wavenumbers, fit.wavenumber_spread).coherency(
                weights
            )
            for ratio in _RATIOS
        ]
    )
    traces = fit.whitening @ fit.left_over(rivals)
    residual = fit.whitening @ stacked(coherency.values - fit.modelled)[..., np.newaxis]
    sizes = np.sqrt((traces**2).sum(axis=1) + 1e-9)
    deviations = (traces * residual).sum(axis=1) / sizes
    shares = np.clip(deviations / sizes, 0, 0.5)
    shifts = -shares * (fit.solver[:, -1:] @ rivals)[:, 0]

    best = deviations.argmax(axis=1, keepdims=True)
    evidence = local_mean(np.take_along_axis(deviations, best, 1)[:, 0], 1)
    # Uneven ground leaves a residual of no one shape, of which a rival explains a third or so.
    explained = evidence**2 / local_mean((residual**2).sum(axis=(1, 2)) + 1e-9, 1)
    belief = np.interp(evidence, _DEVIATIONS, (0, 1)) * np.interp(explained, _EXPLAINED, (0, 1))
    shift: Floats = belief * np.take_along_axis(shifts, best, 1)[:, 0]
    return shift
