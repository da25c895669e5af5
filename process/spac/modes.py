"""Looks in what a fit leaves over for a second mode, and says how far it would move the answer."""

from dataclasses import dataclass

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

# The other mode's wavenumber over the fitted one. Nearer ones cannot be told from it.
_FASTER_RATIOS = np.array([0.3, 0.42, 0.55, 0.68, 0.8])
_SLOWER_RATIOS = np.array([1.25, 1.4, 1.6, 1.8, 2.05])
# A strong mode shows within a step, and a weak one only over most of an octave.
_NARROW_STEPS, _BROAD_STEPS = 1, 6
# Mean deviations, from doubtful to sure. Chance gives about the first.
_NARROW_EVIDENCE, _BROAD_EVIDENCE = (3.0, 4.0), (1.5, 2.2)
# A slower wave condemns the whole fit, so it needs more.
_SLOWER_EVIDENCE = (2.0, 3.0)
# Of the residual beyond scatter, the share that a real mode accounts for, from doubtful to sure.
# Uneven ground and a slack tape leave a residual of no one shape, of which a rival explains less.
_EXPLAINED = (0.5, 0.7)
# With more than half, the other wave would be the one that is fitted.
_LARGEST_SHARE = 0.5
# A mode believed in over less than this share of the frequencies around counts for less there.
_LEAST_MEAN_BELIEF = 0.05


@dataclass(frozen=True)
class _Rivals:
    """Other waves from the same sources, by frequency and ratio of wavenumbers.

    One with a share s of the power moves the fit by s ∂ln k/∂s, and leaves s t in the whitened
    residual r, where t is its coherency less what the fit can absorb. So s = t·r / |t|² ± 1 / |t|.
    """

    information: Floats
    """|t|²."""
    projections: Floats
    """t·r."""
    pulls: Floats
    """∂ln k/∂s."""
    excess_energy: Floats
    """By frequency alone: |r|², less what scatter gives."""

    def deviations(self, steps: int) -> Floats:
        return local_mean(self.projections / np.sqrt(self.information), steps)

    def belief(self, steps: int, needed: tuple[float, float]) -> Floats:
        """By frequency, from 0 to 1."""
        evidence = self.deviations(steps).max(axis=1)
        explained = evidence**2 / np.maximum(local_mean(self.excess_energy, steps), 1e-9)
        fits_shape = np.interp(explained, _EXPLAINED, (0, 1))
        belief: Floats = np.interp(evidence, needed, (0, 1)) * fits_shape
        return belief


def second_mode_shift(
    coherency: PairCoherency, fit: Fit, residual: Floats, scatter_energy: Floats
) -> Floats:
    """By frequency, how far the fundamental's ln k may be from the fit's. 0 without evidence.

    A faster wave has pulled the fit towards itself. A slower one is the fundamental, and the fit
    is on a higher mode. ``residual`` and ``scatter_energy`` are whitened.
    """
    weights = fit.source_weights / np.maximum(fit.source_weights.sum(axis=1, keepdims=True), 1e-9)

    def rivals(ratios: Floats) -> _Rivals:
        waves = (Waves(coherency.pairs, r * fit.wavenumbers, fit.wavenumber_spread) for r in ratios)
        values = np.dstack([wave.coherency(weights) for wave in waves])
        traces = fit.whitening @ fit.left_over(values)
        return _Rivals(
            information=(traces**2).sum(axis=1) + 1e-9,
            projections=(traces * residual).sum(axis=1),
            pulls=(fit.solver[:, -1:] @ values)[:, 0],
            excess_energy=(residual**2).sum(axis=(1, 2)) - scatter_energy,
        )

    faster, slower = rivals(_FASTER_RATIOS), rivals(_SLOWER_RATIOS)
    for_slower = slower.deviations(_BROAD_STEPS)
    is_slower = for_slower.max(axis=1) > faster.deviations(_BROAD_STEPS).max(axis=1)
    jump = is_slower * np.log(_SLOWER_RATIOS[for_slower.argmax(axis=1)])
    own = np.maximum(_pull(faster), jump * slower.belief(_BROAD_STEPS, _SLOWER_EVIDENCE))
    # A point shares its data with its neighbours, and so their error.
    shift: Floats = maximum_filter1d(own, STEPS_PER_ESTIMATE)
    return shift


def _pull(faster: _Rivals) -> Floats:
    """The root mean square of s ∂ln k/∂s over the ratios, weighted by their likelihood."""
    belief = np.maximum(
        faster.belief(_NARROW_STEPS, _NARROW_EVIDENCE), faster.belief(_BROAD_STEPS, _BROAD_EVIDENCE)
    )[:, np.newaxis]
    information = local_mean(faster.information, _NARROW_STEPS)
    projections = local_mean(faster.projections, _NARROW_STEPS)
    # At long wavelengths a mode pulls as hard but leaves no trace. So the share seen within an
    # octave is the prior's mean, and its deviation too.
    seen = belief * np.clip(projections / information, 0, _LARGEST_SHARE)
    mean_belief = local_mean(belief, STEPS_PER_OCTAVE)
    prior = local_mean(seen, STEPS_PER_OCTAVE) / (mean_belief + _LEAST_MEAN_BELIEF)
    shares = (projections * prior**2 + prior) / (information * prior**2 + 1)
    shifts = np.clip(shares, 0, _LARGEST_SHARE) * faster.pulls
    likelihoods = softmax(np.maximum(faster.deviations(_NARROW_STEPS), 0) ** 2 / 2, axis=1)
    pull: Floats = np.sqrt((likelihoods * shifts**2).sum(axis=1))
    return pull
