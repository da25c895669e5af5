"""The phase-shift transform, from distance to phase velocity."""

import numpy as np

from process.masw.gather import Gather
from stream.arrays import Complexes, Floats

VELOCITY_STEP = 0.005
"""Between one trial velocity and the next, as a natural logarithm."""
VELOCITIES_M_S: Floats = np.exp(np.arange(np.log(40), np.log(3000), VELOCITY_STEP))


def steer(phases: Complexes, distances_m: Floats, lines_hz: Floats, spacing_m: float) -> Complexes:
    """S(f, c) = mean over x of Φ(f, x) exp(+i 2π f x / c), by point, line and velocity.

    It is 0 for wavelengths under one spacing, where it would only repeat itself. The sum depends
    on f / c alone, so one matrix of wavenumbers serves every frequency.
    """
    least = np.log(lines_hz.min() / VELOCITIES_M_S[-1])
    cycles_per_m = np.exp(np.arange(least, -np.log(spacing_m), VELOCITY_STEP / 2))
    sums = phases @ np.exp(2j * np.pi * np.outer(distances_m, cycles_per_m)) / len(distances_m)
    by_velocity = [
        np.interp(line_hz / VELOCITIES_M_S, cycles_per_m, row, right=0)
        for line_hz, row in zip(lines_hz.ravel(), sums, strict=True)
    ]
    return np.reshape(by_velocity, (*lines_hz.shape, -1))


def phase_shift_power(gather: Gather, lines_hz: Floats) -> Floats:
    """P(f, c) = |S(f, c)|², by point of the curve and velocity."""
    # Distances from the middle keep the sum's phase, and so its interpolation, smooth.
    distances_m = gather.offsets_m - gather.offsets_m.mean()
    steered = steer(gather.phases, distances_m, lines_hz, gather.spacing_m)
    power: Floats = np.mean(np.abs(steered) ** 2, axis=1)
    return power
