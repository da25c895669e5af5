"""What can be wrong with the whole array: a source close to it, or pick-up on all its cables."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import j0

from process.health.trial import Bench
from process.spac.branch import follow
from process.spac.templates import two_shares
from stream.arrays import Floats

# Distances tried, in array radii. Roberts and Asten see a triangle begin to fail at six.
_NEAR_RADII = (1.3, 1.7, 2.2, 3.0, 4.0, 6.0)
_FAR_RADII = (12.0, 1000.0)
_AZIMUTHS_RAD = np.radians(np.arange(0, 360, 5))
# Curved fronts bias the plane-wave fit, so the wavenumber is sought around that.
_STRETCHES = np.geomspace(0.85, 1.25, 9)
# Below a radian across the array, a front's curvature cannot be seen.
_LEAST_PHASE_RAD = 1.0

_COMMON_SHARES = np.array([0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8])
# Only where waves no longer move the whole array together is pick-up distinct from them.
_DISTINCT_PHASE_RAD = 4.0


@dataclass(frozen=True)
class NearSource:
    distance_m: float
    """From the middle of the array."""
    azimuth_deg: float
    misfit: Floats
    far_misfit: Floats
    """Of the best far source, or of the best plane waves if they do better."""


def near_source(bench: Bench) -> NearSource | None:
    """Fit γ_ij = a J0(k r_ij) + b exp(−ik (d_i − d_j)), with one source for all frequencies."""
    pairs, plane = bench.pairs, bench.as_recorded
    rows = bench.telling(plane) & (plane.wavenumbers * pairs.aperture_m > _LEAST_PHASE_RAD)
    if not rows.any():
        return None
    places = pairs.positions_m @ np.array([1, 1j])
    places -= places[pairs.stations].mean()
    distances_m = np.abs(places[pairs.stations]).max() * np.array(_NEAR_RADII + _FAR_RADII)
    sources = np.outer(distances_m, 1j * np.exp(-1j * _AZIMUTHS_RAD)).ravel()
    paths_m = np.abs(sources[:, np.newaxis] - places)
    lags_m = (paths_m[:, pairs.first] - paths_m[:, pairs.second]).astype(np.float32)

    misfits = np.tile(plane.misfit, (len(sources), 1))
    weights = bench.weights.astype(np.float32)
    for row in np.flatnonzero(rows):
        wavenumbers = (plane.wavenumbers[row] * _STRETCHES).astype(np.float32)
        phases = wavenumbers[:, np.newaxis, np.newaxis] * lags_m
        cosine, sine = np.cos(phases), np.sin(phases)
        bessel = j0(np.outer(wavenumbers, pairs.separations_m)).astype(np.float32)
        weighted = (bench.values[row] * weights).astype(np.complex64)
        _, _, gain = two_shares(
            y_j=(bessel @ weighted.real)[:, np.newaxis],
            y_l=cosine @ weighted.real - sine @ weighted.imag,
            j_j=(bessel**2 @ weights)[:, np.newaxis],
            l_l=weights.sum(keepdims=True),
            j_l=(cosine @ (bessel * weights)[..., np.newaxis])[..., 0],
        )
        misfits[:, row] = bench.energy[row] - gain.max(axis=0)

    totals = np.log(np.maximum(misfits[:, rows], 0) + bench.scatter[rows]).sum(axis=1)
    near_count = len(_NEAR_RADII) * len(_AZIMUTHS_RAD)
    near, far = totals[:near_count].argmin(), near_count + totals[near_count:].argmin()
    azimuth_deg = float(np.degrees(_AZIMUTHS_RAD[near % len(_AZIMUTHS_RAD)]))
    far_misfit = np.minimum(misfits[far], plane.misfit)
    return NearSource(float(abs(sources[near])), azimuth_deg, misfits[near], far_misfit)


@dataclass(frozen=True)
class PickUp:
    share: float
    misfit: Floats


def pick_up(bench: Bench) -> PickUp:
    """Fit waves plus a share α(f) that is the same for every pair."""
    trials = bench.explain(bench.values - _COMMON_SHARES[:, np.newaxis, np.newaxis])
    templates, match = trials[0].templates, trials[0].match
    best = replace(
        match,
        misfit=match.misfit.min(axis=0, keepdims=True),
        isotropic_misfit=match.isotropic_misfit.min(axis=0, keepdims=True),
    )
    path = follow(templates, best, 0, bench.frequencies_hz, len(bench.pairs)).path
    misfits = match.misfit[:, np.arange(len(path)), path]
    distinct = templates.wavenumbers[path] * bench.pairs.aperture_m > _DISTINCT_PHASE_RAD
    shares = _COMMON_SHARES[misfits.argmin(axis=0)][distinct & bench.has_signal]
    return PickUp(
        float(np.median(shares)) if len(shares) else 0.0, misfits.min(axis=0).astype(float)
    )
