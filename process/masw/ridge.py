"""Follow one mode through an image of frequency against velocity."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from process.masw.gather import POINTS_PER_OCTAVE
from process.masw.image import VELOCITIES_M_S, VELOCITY_STEP
from stream.arrays import Flags, Floats, Integers

_FREQUENCY_STEP = np.log(2) / POINTS_PER_OCTAVE
# Of d ln c / d ln f. Soft ground on rock falls steeply; a rise of 1 would hold the wavelength.
_SLOPES = (-5.0, 1.0)
# The cost of a step, in units of a perfect peak, by its slope. A rise is seldom the same mode.
_FALL_COST = 0.02
_RISE_COST = 0.5
# In near-field limits. Longer waves give broad blots, which must not attract the path.
_LONGEST_FOLLOWED = 1.4
# How far from the path, in ln c, its peak may lie. Peaks widen with the wavelength.
_REACH = 0.05
_REACH_AT_LIMIT = 0.12
# Noise makes single peaks, but seldom a quarter of an octave of them in line.
_SHORTEST_RUN = POINTS_PER_OCTAVE // 4
_LONGEST_BRIDGE = POINTS_PER_OCTAVE * 3 // 4


@dataclass(frozen=True)
class Ridge:
    """By frequency. NaN where the path passes no peak."""

    velocity_m_s: Floats
    height: Floats


def follow_ridge(image: Floats, frequencies_hz: Floats, longest_wavelength_m: float) -> Ridge:
    """The peaks along the path that maximises Σ image − Σ cost of its slopes."""
    lengths = VELOCITIES_M_S / frequencies_hz[:, None] / longest_wavelength_m
    path = _best_path(image * (lengths <= _LONGEST_FOLLOWED))
    reaches = np.clip(
        _REACH_AT_LIMIT * lengths[np.arange(len(path)), path], _REACH, _REACH_AT_LIMIT
    )
    peaks = np.array([peak_near(*each) for each in zip(image, path, reaches, strict=True)])
    return Ridge(peaks[:, 0], peaks[:, 1])


def _best_path(score: Floats) -> Integers:
    most_fall, most_rise = (int(abs(s) * _FREQUENCY_STEP / VELOCITY_STEP) for s in _SLOPES)
    steps = np.arange(most_rise, -most_fall - 1, -1)
    slopes = steps * VELOCITY_STEP / _FREQUENCY_STEP
    cost = np.where(slopes > 0, _RISE_COST * slopes, -_FALL_COST * slopes)
    total, taken = score[0], []
    for row in score[1:]:
        padded = np.pad(total, (most_rise, most_fall), constant_values=-np.inf)
        options = sliding_window_view(padded, len(steps)) - cost
        taken.append(steps[options.argmax(axis=1)])
        total = row + options.max(axis=1)
    path = [int(total.argmax())]
    for step in reversed(taken):
        path.append(path[-1] - int(step[path[-1]]))
    return np.array(path[::-1])


def peak_near(row: Floats, place: int, reach: float) -> tuple[float, float]:
    """Velocity and height of the highest peak within reach, by a parabola through three values."""
    half = round(reach / VELOCITY_STEP)
    near = np.arange(max(place - half, 1), min(place + half + 1, len(row) - 1))
    tops = near[(row[near] > row[near - 1]) & (row[near] >= row[near + 1]) & (row[near - 1] != 0)]
    if not len(tops):
        return np.nan, np.nan
    top = tops[row[tops].argmax()]
    before, height, after = row[top - 1 : top + 2]
    shift = (before - after) / (2 * (before - 2 * height + after))
    return float(VELOCITIES_M_S[top] * np.exp(shift * VELOCITY_STEP)), float(height)


def clear_points(ridge: Ridge, strong: float, weak: float) -> Flags:
    """Runs of strong peaks, and the weak ones that lie in line between two such runs.

    A mode fades for a while where a higher one takes the energy, and is still there.
    """
    clear = np.zeros(len(ridge.height), dtype=bool)
    for first, run in enumerate(sliding_window_view(ridge.height >= strong, _SHORTEST_RUN)):
        clear[first : first + _SHORTEST_RUN] |= run.all()
    log_velocity = np.log(ridge.velocity_m_s)
    ends = np.flatnonzero(clear)
    for before, after in pairwise(ends):
        if 1 < after - before <= _LONGEST_BRIDGE:
            between = slice(before, after + 1)
            line = np.linspace(log_velocity[before], log_velocity[after], after - before + 1)
            in_line = np.abs(log_velocity[between] - line) <= _REACH
            clear[between] |= in_line & (ridge.height[between] >= weak)
    return clear
