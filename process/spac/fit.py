"""Fits wavenumber, coherent fraction and source directions to the complex coherency."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from process.geometry import Pairs
from stream.arrays import Complexes, Floats

AZIMUTH_COUNT = 36
AZIMUTHS_RAD = np.linspace(0, 2 * np.pi, AZIMUTH_COUNT, endpoint=False)

_MOST_ITERATIONS = 6
_CONVERGED_LOG_STEP = 0.004
# One step may turn the longest pair's phase by about this much and still be nearly linear.
_LARGEST_PHASE_STEP_RAD = 0.6
_LARGEST_LOG_STEP = 0.15
# A prior on ln k so wide that it only keeps the equations solvable.
_LOG_WAVENUMBER_PRIOR = 1.0


@dataclass(frozen=True)
class Problem:
    """One row for each frequency to be fitted."""

    pairs: Pairs
    pair_weights: Floats
    values: Complexes
    noise: Floats
    """The scatter of a real or imaginary part of unit weight."""
    wavenumber_spread: Floats
    """σ_k / k, from the smoothing over frequency."""
    anisotropy: Floats
    """The prior deviation of one azimuth's weight."""
    fraction_prior: tuple[float, float]
    """The mean and deviation that the coherent fraction is given before any data."""


@dataclass(frozen=True)
class Fit:
    """By frequency. The vectors over data hold weighted real parts, then imaginary parts."""

    wavenumbers: Floats
    source_weights: Floats
    """The isotropic weight, then one for each azimuth. They sum to the coherent fraction."""
    modelled: Complexes
    influence: Complexes
    """By pair: δ ln k = Σ Re(conj(influence) δγ)."""
    prior_variance: Floats
    """The variance of ln k that the data leave to the priors."""
    design: Floats
    """The columns in use, and the derivative by ln k..."""
    solver: Floats
    """...and the matrix that takes data to their coefficients."""


def stacked(values: Complexes, pair_weights: Floats) -> Floats:
    weighted = values * np.sqrt(pair_weights)
    return np.concatenate([weighted.real, weighted.imag], axis=-1)


def fit(problem: Problem, start_wavenumbers: Floats) -> Fit:
    """Minimise Σ |γ_p − w_0 J0(k r_p) − Σ_m w_m exp(ik u_m·r_p)|² / σ² + Σ_m w_m² / τ², w ≥ 0.

    With τ = 0 this is Stephenson's γ = k(f) J0(kr) for any number of separations. The weights
    come from non-negative least squares, and ln k from Gauss-Newton steps between those.
    """
    count = len(start_wavenumbers)
    wavenumbers = start_wavenumbers.copy()
    data = stacked(problem.values, problem.pair_weights)
    priors, prior_targets = _priors(problem)
    weights = np.zeros((count, AZIMUTH_COUNT + 1))
    moving = np.arange(count)
    for iteration in range(_MOST_ITERATIONS):
        waves, slopes = _waves(problem, wavenumbers[moving], problem.wavenumber_spread[moving])
        system = np.concatenate([waves, priors[moving]], axis=1)
        targets = np.concatenate([data[moving], prior_targets[moving]], axis=1)
        if iteration == 0:
            weights[:] = _non_negative(system, targets)
        weights[moving], step = _step(system, targets, slopes, weights[moving])
        reach = _LARGEST_PHASE_STEP_RAD / (wavenumbers[moving] * problem.pairs.spacing_m * 2)
        reach = np.minimum(reach, _LARGEST_LOG_STEP)
        # Later steps are halved, since the set of azimuths in use can make them oscillate.
        wavenumbers[moving] *= np.exp(np.clip(step, -reach, reach) * (1 if iteration < 3 else 0.5))
        moving = moving[np.abs(step) > _CONVERGED_LOG_STEP]
        if not len(moving):
            break
    return _linearised(problem, wavenumbers, weights, priors)


def _waves(problem: Problem, wavenumbers: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The model's columns and their derivatives by ln k, by frequency, datum and weight."""
    half = AZIMUTH_COUNT // 2
    along_m = problem.pairs.along_m(AZIMUTHS_RAD[:half])
    phases = (wavenumbers[:, np.newaxis, np.newaxis] * along_m).astype(np.float32)
    blur = (spread[:, np.newaxis, np.newaxis].astype(np.float32) * phases) ** 2
    size = np.exp(-0.5 * blur) * np.sqrt(problem.pair_weights[:, np.newaxis], dtype=np.float32)
    cosine, sine = size * np.cos(phases), size * np.sin(phases)

    def columns(real: Floats, imaginary: Floats) -> Floats:
        # Opposite azimuths are conjugates, and the mean of all of them is J0.
        isotropic = real.mean(axis=-1, keepdims=True)
        return np.block([[isotropic, real, real], [0 * isotropic, imaginary, -imaginary]])

    return (
        columns(cosine, sine).astype(float),
        columns(-phases * sine - blur * cosine, phases * cosine - blur * sine).astype(float),
    )


def _priors(problem: Problem) -> tuple[Floats, Floats]:
    """Extra equations: the weights sum to about the usual fraction, and each azimuth's is small."""
    mean, deviation = problem.fraction_prior
    rows = (
        np.eye(AZIMUTH_COUNT + 1) * (problem.noise / problem.anisotropy)[:, np.newaxis, np.newaxis]
    )
    rows[:, 0] = (problem.noise / deviation)[:, np.newaxis]
    targets = np.zeros(rows.shape[:2])
    targets[:, 0] = mean * problem.noise / deviation
    return rows, targets


def _non_negative(systems: Floats, targets: Floats) -> Floats:
    # The Cholesky factor has the same solution, and far fewer rows.
    transposed = systems.swapaxes(1, 2)
    gram = transposed @ systems
    gram += 1e-12 * np.eye(gram.shape[-1])
    lower = np.linalg.cholesky(gram)
    reduced = np.linalg.solve(lower, transposed @ targets[..., np.newaxis])[..., 0]
    return np.array(
        [nnls(a.T, b, maxiter=20 * len(b))[0] for a, b in zip(lower, reduced, strict=True)]
    )


def _step(
    system: Floats, targets: Floats, slopes: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """New weights, and the change of ln k that goes with them."""
    tangent = np.zeros_like(targets)
    tangent[:, : slopes.shape[1]] = (slopes @ weights[..., np.newaxis])[..., 0]
    dual = tangent / ((tangent**2).sum(axis=1, keepdims=True) + 1e-12)
    by_system = (dual[:, np.newaxis] @ system)[:, 0]
    by_targets = (dual * targets).sum(axis=1)
    weights = _non_negative(
        system - tangent[..., np.newaxis] * by_system[:, np.newaxis],
        targets - tangent * by_targets[:, np.newaxis],
    )
    return weights, by_targets - (by_system * weights).sum(axis=1)


def _linearised(problem: Problem, wavenumbers: Floats, weights: Floats, priors: Floats) -> Fit:
    waves, slopes = _waves(problem, wavenumbers, problem.wavenumber_spread)
    in_use = (weights > 0)[:, np.newaxis]
    design = np.concatenate([waves * in_use, slopes @ weights[..., np.newaxis]], axis=-1)
    precision = np.zeros((len(weights), AZIMUTH_COUNT + 2, AZIMUTH_COUNT + 2))
    precision[:, :-1, :-1] = (priors * in_use).swapaxes(1, 2) @ (priors * in_use)
    precision[:, :-1, :-1] += np.eye(AZIMUTH_COUNT + 1) * (~in_use + 1e-12)
    precision[:, -1, -1] = (problem.noise / _LOG_WAVENUMBER_PRIOR) ** 2
    inverse = np.linalg.inv(design.swapaxes(1, 2) @ design + precision)
    solver = inverse @ design.swapaxes(1, 2)
    last = inverse[:, -1]

    root = np.sqrt(problem.pair_weights)
    real, imaginary = np.hsplit((waves @ weights[..., np.newaxis])[..., 0], 2)
    by_real, by_imaginary = np.hsplit(solver[:, -1], 2)
    return Fit(
        wavenumbers=wavenumbers,
        source_weights=weights,
        modelled=(real + 1j * imaginary) / root,
        influence=(by_real + 1j * by_imaginary) * root,
        prior_variance=problem.noise**2 * np.einsum("fi,fij,fj->f", last, precision, last),
        design=design,
        solver=solver,
    )
