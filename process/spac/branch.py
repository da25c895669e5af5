"""Follows one branch of wavenumber across frequency, through the aliases."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from process.spac.templates import TEMPLATE_ERROR, Match, Templates
from process.spectra.grid import LOG_STEP
from stream.arrays import Floats, Integers

# From the softest peat to hard rock.
VELOCITY_LIMITS_M_S = (35.0, 4000.0)
# d ln k / d ln f is 1 without dispersion and up to about 8 on a sharp knee. It is negative only
# where a higher mode takes over.
_SLOPE_LIMITS = (-3.0, 9.0)
# Costs are in units of −ln(likelihood). These are per step, for each unit of slope from 1.
_STEEP_COST = 0.3
_SHALLOW_COST = 1.0
# A lobe has a direction, a width and a strength to tune, and must earn them.
_LOBE_COST = 4.0
# Staying past the shortest wavelength explains nothing, and costs this much a step.
_ALIASED_COST = 1.0
# No frequency may cost more than this, so that a machine's hum cannot drag the path along.
_WORST_COST = 6.0
# Neighbouring frequencies share data: this many steps hold one independent estimate.
STEPS_PER_ESTIMATE = 3
# Pairs are not independent, so their number overstates the evidence beyond about this.
_MOST_DEGREES_OF_FREEDOM = 30
# A trough of cost further off than this, in ln k, is another branch and not scatter.
_BRANCH_WIDTH = 0.2


@dataclass(frozen=True)
class Branch:
    path: Integers
    """By frequency, an index into the templates' wavenumbers."""
    margin: Floats
    """By frequency, how much more the best path through another branch costs."""


def follow(
    templates: Templates, match: Match, trial: int, frequencies_hz: Floats, pair_count: int
) -> Branch:
    """The path k(f) of least Σ (ν/2) ln(misfit / least misfit) + slope cost, by Viterbi."""
    stride = round(np.log(frequencies_hz[1] / frequencies_hz[0]) / LOG_STEP)
    costs = _costs(match, trial, pair_count, stride)
    velocity_m_s = 2 * np.pi * frequencies_hz[:, np.newaxis] / templates.wavenumbers
    impossible = (velocity_m_s < VELOCITY_LIMITS_M_S[0]) | (velocity_m_s > VELOCITY_LIMITS_M_S[1])
    impossible[:, 0] = False  # Too long to measure, which any wave may be.
    costs[impossible] = _WORST_COST * stride

    unit = stride * LOG_STEP / templates.log_step
    reach = round(_SLOPE_LIMITS[1] * unit)
    slopes = np.arange(-reach, reach + 1) / unit
    moves = stride * np.where(slopes > 1, _STEEP_COST * (slopes - 1), _SHALLOW_COST * (1 - slopes))
    moves[slopes < _SLOPE_LIMITS[0]] = np.inf

    ahead = _cheapest_arrivals(costs, moves[::-1])
    behind = _cheapest_arrivals(costs[::-1], moves)[::-1]
    through = ahead + behind - costs
    path = through.argmin(axis=1)
    apart = np.abs(np.arange(costs.shape[1]) - path[:, np.newaxis]) * templates.log_step
    troughs = np.ones_like(through, dtype=bool)
    troughs[:, 1:-1] = (through[:, 1:-1] <= through[:, :-2]) & (through[:, 1:-1] <= through[:, 2:])
    rival = np.where(troughs & (apart > _BRANCH_WIDTH), through, np.inf).min(axis=1)
    return Branch(path, rival - through.min(axis=1))


def half_freedom(pair_count: int) -> float:
    """ν/2, which turns ln(misfit) into −ln(likelihood)."""
    return min(2 * pair_count - 2, _MOST_DEGREES_OF_FREEDOM) / 2


def _costs(match: Match, trial: int, pair_count: int, stride: int) -> Floats:
    scale = half_freedom(pair_count)
    floor = TEMPLATE_ERROR * match.contrast[trial][:, np.newaxis] + 1e-5
    costs: Floats = np.minimum(
        scale * np.log(np.maximum(match.isotropic_misfit[trial], 0) + floor),
        scale * np.log(np.maximum(match.misfit[trial], 0) + floor) + _LOBE_COST,
    ).astype(float)
    costs = np.minimum((costs - costs.min(axis=1, keepdims=True)) / STEPS_PER_ESTIMATE, _WORST_COST)
    costs[:, -1] = np.minimum(costs[:, -1], _ALIASED_COST)
    by_step: Floats = costs * stride
    return by_step


def _cheapest_arrivals(costs: Floats, moves: Floats) -> Floats:
    """The least cost of reaching each state. The two end states stand for all beyond them."""
    reach = len(moves) // 2
    padded = np.full(costs.shape[1] + 2 * reach, np.inf)
    origins = sliding_window_view(padded, costs.shape[1])
    totals = costs.copy()
    for step in range(1, len(costs)):
        previous = totals[step - 1]
        padded[reach:-reach] = previous
        arrivals = (origins + moves[:, np.newaxis]).min(axis=0)
        arrivals[0], arrivals[-1] = min(arrivals[0], previous[0]), min(arrivals[-1], previous[-1])
        totals[step] += arrivals
    return totals
