"""Steering an array over the plane of wavenumbers, and the limits of what it can tell apart."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream.arrays import Complexes, Floats

AZIMUTHS_DEG = np.arange(0.0, 360.0, 4.0)
WAVENUMBER_STEP = 1.04

_HALF_POWER = 0.5
# Wavenumber times aperture. Past the top, the beam is narrower than the step in azimuth.
_RESPONSE_SPAN = (1.0, 100.0)
# The search runs a little past both limits, so that a peak on a limit is seen to be one.
_SEARCH_FROM_HALF_WIDTH = 0.3
_SEARCH_TO_SIDE_LOBE = 0.62

Places = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Beam:
    half_width_rad_m: float
    """Of the array response's central peak at half power, where it is widest: kmin / 2."""
    side_lobe_rad_m: float
    """Where the response first climbs back to half power: kmax."""
    wavenumbers_rad_m: Floats
    cosines: NDArray[np.float32]
    """Of k·(r_i − r_j), by pair, then by wavenumber and the first half of the azimuths."""
    sines: NDArray[np.float32]

    def steer(self, matrices: Complexes) -> NDArray[np.float32]:
        """aᴴ R a with a_i = exp(ik·r_i), by matrix, wavenumber and azimuth."""
        first, second = np.triu_indices(matrices.shape[-1], 1)
        pairs = 2 * matrices[:, first, second]
        shape = (len(matrices), len(self.wavenumbers_rad_m), len(AZIMUTHS_DEG) // 2)
        even = (pairs.real.astype(np.float32) @ self.cosines).reshape(shape)
        even += np.einsum("fii->f", matrices).real.astype(np.float32)[:, np.newaxis, np.newaxis]
        odd = (pairs.imag.astype(np.float32) @ self.sines).reshape(shape)
        return np.concatenate([even + odd, even - odd], axis=2)


@lru_cache(maxsize=2)
def beam_of(places_m: Places) -> Beam | None:
    """None where the stations lie too near a line to give a direction."""
    positions_m = np.array(places_m)
    first, second = np.triu_indices(len(positions_m), 1)
    aperture_m = np.linalg.norm(positions_m[first] - positions_m[second], axis=1).max()
    if aperture_m == 0:
        return None
    azimuths = np.radians(AZIMUTHS_DEG[: len(AZIMUTHS_DEG) // 2])
    along_m = (positions_m - positions_m[0]) @ np.array([np.sin(azimuths), np.cos(azimuths)])
    trials = np.geomspace(*_RESPONSE_SPAN, 240) / aperture_m
    response = np.array([np.abs(np.exp(1j * k * along_m).mean(axis=0)) ** 2 for k in trials])
    is_high = response >= _HALF_POWER
    in_central_peak = np.logical_and.accumulate(is_high, axis=0)
    in_side_lobe = (is_high & ~in_central_peak).any(axis=1)
    half_width = trials[in_central_peak.any(axis=1)][-1]
    side_lobe = trials[in_side_lobe.argmax() if in_side_lobe.any() else -1]
    if half_width >= side_lobe:
        return None
    span = np.log([_SEARCH_FROM_HALF_WIDTH * half_width, _SEARCH_TO_SIDE_LOBE * side_lobe])
    wavenumbers = np.exp(np.arange(span[0], span[1], np.log(WAVENUMBER_STEP)))
    paths_m = (along_m[first] - along_m[second]).astype(np.float32)
    phases = wavenumbers.astype(np.float32)[:, np.newaxis] * paths_m[:, np.newaxis, :]
    phases = phases.reshape(len(first), -1)
    return Beam(float(half_width), float(side_lobe), wavenumbers, np.cos(phases), np.sin(phases))
