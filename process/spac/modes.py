"""Looks in what a fit leaves over for a second mode, and says how far it would move the answer."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from process.spac.branch import STEPS_PER_ESTIMATE
from process.spac.fit import Fit
from process.spac.neighbours import local_mean
from process.spac.waves import Waves
from process.spectra.grid import STEPS_PER_OCTAVE
from process.spectra.sums import PairCoherency
from stream.arrays import Floats

# A higher mode's wavenumber over the fitted one. Nearer ones cannot be told from it.
_RATIOS = (0.3, 0.42, 0.55, 0.68, 0.8)
# A strong mode shows within a step, and a weak one only over half an octave. With each reach go
# the mean deviations from doubtful to sure: chance gives about the first.
_EVIDENCE_BY_STEPS = {1: (3.0, 4.0), 6: (1.5, 2.2)}
# Of the residual beyond scatter, the share that a real mode accounts for, from doubtful to sure.
# Uneven ground and a slack tape leave a residual of no one shape, of which a rival explains less.
_EXPLAINED = (0.5, 0.7)
# With more than half, the other wave would be the one that is fitted.
_LARGEST_SHARE = 0.5
# A mode believed in over less than this share of the frequencies around counts for less there.
_LEAST_MEAN_BELIEF = 0.05


def second_mode_shift(
    coherency: PairCoherency, fit: Fit, residual: Floats, scatter_energy: Floats
) -> Floats:
    """By frequency, how far a faster wave may have moved ln k. 0 without evidence of one.

    One mode is fitted, so a second with a share s of the power pulls it by s ∂ln k/∂s, and leaves
    in the whitened ``residual`` s t, where t is its coherency less what the fit can absorb. So
    s = t·residual / |t|², with a deviation of 1 / |t|.
    """
    rivals = _rivals(coherency, fit)
    traces = fit.whitening @ fit.left_over(rivals)
    information = (traces**2).sum(axis=1) + 1e-9
    projections = (traces * residual).sum(axis=1)
    deviations = projections / np.sqrt(information)
    belief = _belief(deviations, (residual**2).sum(axis=(1, 2)) - scatter_energy)

    # At long wavelengths a mode pulls as hard but leaves no trace. So the share seen within an
    # octave is the prior's mean, and its deviation too.
    information, projections = local_mean(information, 1), local_mean(projections, 1)
    seen = belief[:, np.newaxis] * np.clip(projections / information, 0, _LARGEST_SHARE)
    mean_belief = local_mean(belief[:, np.newaxis], STEPS_PER_OCTAVE)
    prior = local_mean(seen, STEPS_PER_OCTAVE) / (mean_belief + _LEAST_MEAN_BELIEF)
    shares = (projections * prior**2 + prior) / (information * prior**2 + 1)
    shifts = np.clip(shares, 0, _LARGEST_SHARE) * (fit.solver[:, -1:] @ rivals)[:, 0]
    likelihoods = softmax(np.maximum(local_mean(deviations, 1), 0) ** 2 / 2, axis=1)
    own = np.sqrt((likelihoods * shifts**2).sum(axis=1))
    # A point shares its data with its neighbours, and so their pull.
    shift: Floats = maximum_filter1d(own, STEPS_PER_ESTIMATE)
    return shift


def _rivals(coherency: PairCoherency, fit: Fit) -> Floats:
    """By frequency, stacked pair and ratio: a faster wave from the same sources."""
    weights = fit.source_weights / np.maximum(fit.source_weights.sum(axis=1, keepdims=True), 1e-9)
    waves = (Waves(coherency.pairs, r * fit.wavenumbers, fit.wavenumber_spread) for r in _RATIOS)
    return np.dstack([wave.coherency(weights) for wave in waves])


def _belief(deviations: Floats, excess_energy: Floats) -> Floats:
    """By frequency, from 0 to 1."""
    belief = np.zeros(len(deviations))
    for steps, needed in _EVIDENCE_BY_STEPS.items():
        evidence = local_mean(deviations, steps).max(axis=1)
        explained = evidence**2 / np.maximum(local_mean(excess_energy, steps), 1e-9)
        sureness = np.interp(evidence, needed, (0, 1)) * np.interp(explained, _EXPLAINED, (0, 1))
        belief = np.maximum(belief, sureness)
    return belief
