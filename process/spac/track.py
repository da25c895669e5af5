"""A first, coarse pass over all frequencies: the branch, and how one-sided the sources are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from process.spac.branch import follow
from process.spac.neighbours import local_mean, local_slope
from process.spac.templates import TEMPLATE_AZIMUTHS_RAD, Match, Templates, templates_for
from process.spac.waves import AZIMUTHS_RAD
from process.spectra.grid import LOG_STEP, STEPS_PER_OCTAVE
from process.spectra.sums import PairCoherency
from stream.arrays import Flags, Floats, Integers

# Sources change slowly with frequency, so their evidence is pooled over a quarter octave.
_POOLED_STEPS = 4
# Coherency with less than this many times the energy of its scatter could be chance.
_LEAST_SIGNAL_TO_SCATTER = 2.0
# Misfit of J0 counts as direction only where it passes scatter by this factor.
_SCATTER_ALLOWANCE = 1.2
# A margin beyond this says no more.
_FIRM_MARGIN = 12.0
# A road may lie this far from the lobe that matched it.
_LOBE_SLACK_RAD = np.radians(10)
# No azimuth is ever quite shut off, since a weak source hides in the scatter or beside a road.
_LEAST_DIRECTIVITY = 3e-4
_ANYWHERE_SHARE = 0.005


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
    source_variances: Floats
    """By azimuth too: how much power to expect from there, beyond noise from all round, squared."""


def track(coherency: PairCoherency) -> Track:
    weights = coherency.weights
    templates = templates_for(coherency.pairs, LOG_STEP / 2)
    match = templates.match(coherency.values[np.newaxis], weights[np.newaxis])
    branch = follow(templates, match, 0, coherency.frequencies_hz, len(weights))
    wavenumbers = templates.wavenumbers[branch.path]

    layout = coherency.pairs.layout
    scatter = coherency.variances @ weights
    signal = local_mean(match.energy[0] / np.maximum(scatter, 1e-12), _POOLED_STEPS // 2)
    return Track(
        wavenumbers=wavenumbers,
        # A rival that fits for a step or two, between firm neighbours, is a coincidence.
        margin=local_mean(np.minimum(branch.margin, _FIRM_MARGIN), _POOLED_STEPS // 2),
        # Once lost past the shortest wavelength, the branch can only be found again as an alias.
        too_short=np.logical_or.accumulate(wavenumbers * layout.shortest_wavelength_m > 2 * np.pi),
        slope=local_slope(np.log(wavenumbers), 2) / LOG_STEP,
        octave_slope=local_slope(np.log(wavenumbers), STEPS_PER_OCTAVE // 2) / LOG_STEP,
        has_signal=signal > _LEAST_SIGNAL_TO_SCATTER,
        source_variances=_source_variances(coherency, templates, match, branch.path),
    )


def _source_variances(
    coherency: PairCoherency, templates: Templates, match: Match, path: Integers
) -> Floats:
    """Weights w_m on the azimuths add Σ w_m² (1 − J0²) to a pair's misfit of J0, on average.

    So that misfit gives Σ w_m². What the matched lobes account for is expected near them, and
    the rest anywhere. Left free everywhere, the weights could mimic another velocity.
    """
    at = (0, np.arange(len(path)), path)
    arguments = np.outer(templates.wavenumbers[path], coherency.pairs.separations_m)
    room = local_mean((1 - j0(arguments) ** 2) @ coherency.weights, _POOLED_STEPS)
    scatter = coherency.variances @ coherency.weights
    total, anywhere = (
        np.maximum(local_mean(misfit[at] - allowance * scatter, _POOLED_STEPS), 0) / room
        for misfit, allowance in ((match.isotropic_misfit, _SCATTER_ALLOWANCE), (match.misfit, 1))
    )
    sources = templates.sources(match, 0, path)
    lobes = sources - sources.min(axis=1, keepdims=True)
    turns = np.cos(np.subtract.outer(TEMPLATE_AZIMUTHS_RAD, AZIMUTHS_RAD)) - 1
    near = local_mean(lobes @ np.exp(turns / _LOBE_SLACK_RAD**2), _POOLED_STEPS) ** 2 + 1e-12
    near *= (np.maximum(total - anywhere, 0) / near.sum(axis=1))[:, np.newaxis]
    anywhere += _ANYWHERE_SHARE * total + _LEAST_DIRECTIVITY
    variances: Floats = near + anywhere[:, np.newaxis] / len(AZIMUTHS_RAD)
    return variances
