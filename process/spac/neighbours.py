"""Averages and slopes over neighbouring frequencies."""

import numpy as np

from stream.arrays import Floats


def _triangle(count: int, steps: int) -> Floats:
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    weights: Floats = np.maximum(1 - apart / (steps + 1), 0)
    return weights


def local_mean(values: Floats, steps: int) -> Floats:
    """A triangular mean over ``steps`` either side."""
    weights = _triangle(len(values), steps)
    mean: Floats = weights / weights.sum(axis=1, keepdims=True) @ values
    return mean


def local_slope(values: Floats, steps: int) -> Floats:
    """The slope per step of a line through the values ``steps`` either side."""
    place = np.arange(len(values), dtype=float)
    mean_place = local_mean(place, steps)
    covariance = local_mean(place * values, steps) - mean_place * local_mean(values, steps)
    return covariance / np.maximum(local_mean(place**2, steps) - mean_place**2, 1e-9)
