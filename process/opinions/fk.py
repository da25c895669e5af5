"""Frequency-wavenumber analysis: the conventional beam, and Capon's."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from process.coherency import Coherency
from process.opinions.beam import AZIMUTHS_DEG, WAVENUMBER_STEP, Beam, beam_of
from process.opinions.rounding import known
from stream.arrays import Complexes, Flags, Floats
from stream.opinions import FkPoint
from stream.result import DispersionPoint

_LEAST_STATIONS = 3
# With fewer estimates than twice the stations, the inverse of the matrix is mostly chance.
_ESTIMATES_PER_STATION = 2
# A beam this many standard errors over pure noise is not reached by chance anywhere on the grid.
_SIGNIFICANT_ERRORS = 5.0
# The least eigenvalue is mostly incoherent noise, which blunts Capon's peaks and makes them fast.
_NOISE_REMOVED = 0.8
_LEAST_EIGENVALUE = 0.01
# The least wavenumbers, in half-widths of the beam. Waves from all round merge into one peak that
# is too near the origin. A lone wave has nothing to merge with.
_CAPON_FROM = 1.25
_CONVENTIONAL_FROM = 2.0
_LONE_WAVE_FROM = 0.5
_LONE_WAVE_SHARE = 0.85
# On one branch the wavenumber rises with frequency, by this much a step at most.
_BRANCH_STEP = (0.92, 1.3)
# F-K within its limits is up to a tenth off when the waves come from all round.
_AGREEMENT = 0.12
_REMARK_RUN = 5


def fk_curve(coherency: Coherency, dispersion: Sequence[DispersionPoint]) -> tuple[FkPoint, ...]:
    """Conventional: the peak of aᴴRa. Capon: the peak in |k| of 1 / aᴴ(R − νI)⁻¹a, summed over
    azimuth, since the waves from every direction share one velocity. ν is the incoherent noise.
    """
    station_count = len(coherency.stations)
    if station_count < _LEAST_STATIONS:
        return ()
    beam = beam_of(tuple(map(tuple, coherency.positions_m.tolist())))
    counts = coherency.estimate_count.min(axis=(1, 2))
    rows = np.flatnonzero(counts >= _ESTIMATES_PER_STATION * station_count)
    if beam is None or not len(rows):
        return ()
    matrices, frequencies_hz = coherency.matrix[rows], coherency.frequencies_hz[rows]

    conventional = beam.steer(matrices).max(axis=2)
    chance = np.sqrt(station_count * (station_count - 1) / counts[rows])
    heard = conventional.max(axis=1) - station_count > _SIGNIFICANT_ERRORS * chance
    capon, lone_wave = _capon_power(beam, matrices)
    capon_by_wavenumber = capon.sum(axis=2)
    strongest = capon[np.arange(len(rows)), capon_by_wavenumber.argmax(axis=1)].argmax(axis=1)

    def velocities(power: NDArray[np.float32], least: float) -> tuple[Floats, Flags]:
        wavenumbers = np.where(heard, _peak_wavenumbers(beam, power), np.nan)
        lowest = beam.half_width_rad_m * np.where(lone_wave, _LONE_WAVE_FROM, least)
        resolved = _unaliased(beam, frequencies_hz, wavenumbers) & (wavenumbers >= lowest)
        return 2 * np.pi * frequencies_hz / wavenumbers, resolved

    conventional_m_s, conventional_resolved = velocities(conventional, _CONVENTIONAL_FROM)
    capon_m_s, resolved = velocities(capon_by_wavenumber, _CAPON_FROM)
    return tuple(
        FkPoint(
            frequency_hz=dispersion[row].frequency_hz,
            conventional_m_s=known(conventional_m_s[n]),
            capon_m_s=known(capon_m_s[n]),
            azimuth_deg=None if np.isnan(capon_m_s[n]) else float(AZIMUTHS_DEG[strongest[n]]),
            resolved=bool(resolved[n]),
            conventional_resolved=bool(conventional_resolved[n]),
            agrees=_agrees(capon_m_s[n], dispersion[row]) if resolved[n] else None,
        )
        for n, row in enumerate(rows)
    )


def disagreements(points: Sequence[FkPoint]) -> tuple[str, ...]:
    """A remark for each stretch of a quarter octave or more where F-K and SPAC differ."""
    compared = (point for point in points if point.agrees is not None)
    runs = (list(run) for agrees, run in groupby(compared, lambda p: p.agrees) if not agrees)
    return tuple(
        f"F-K and SPAC differ by more than {_AGREEMENT:.0%} from {run[0].frequency_hz:.3g} to "
        f"{run[-1].frequency_hz:.3g} Hz. A higher mode, a near source or uneven ground can do this."
        for run in runs
        if len(run) >= _REMARK_RUN
    )


def _capon_power(beam: Beam, matrices: Complexes) -> tuple[NDArray[np.float32], Flags]:
    """The power, and whether one wave carries nearly all that is coherent."""
    values, vectors = np.linalg.eigh(matrices)
    # Pairs may cover unlike spans of time, so the least eigenvalue can be negative.
    noise = np.maximum(values[:, :1], 0)
    kept = np.maximum(values - _NOISE_REMOVED * noise, _LEAST_EIGENVALUE)
    inverses = (vectors / kept[:, np.newaxis, :]) @ vectors.conj().transpose(0, 2, 1)
    coherent = values - noise
    return 1 / beam.steer(inverses), coherent[:, -1] > _LONE_WAVE_SHARE * coherent.sum(axis=1)


def _peak_wavenumbers(beam: Beam, power: NDArray[np.float32]) -> Floats:
    """By a parabola through 1 / power, which is smooth. NaN where the top is at an end."""
    best = power.argmax(axis=1)
    inner = np.clip(best, 1, power.shape[1] - 2)
    before, top, after = (power[np.arange(len(best)), inner + n].astype(float) for n in (-1, 0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = (1 / before - 1 / after) / (2 * (1 / before - 2 / top + 1 / after))
    shift[best != inner] = np.nan
    return beam.wavenumbers_rad_m[inner] * WAVENUMBER_STEP**shift


def _unaliased(beam: Beam, frequencies_hz: Floats, wavenumbers: Floats) -> Flags:
    """Follow the peak up in frequency, until it passes kmax / 2.

    Past there its aliases come back inside the limits, and look as good as the wave did.
    """
    steps = wavenumbers[1:] / wavenumbers[:-1]
    joined = (steps > _BRANCH_STEP[0]) & (steps < _BRANCH_STEP[1])
    on_branch = np.append(joined, False) | np.append(False, joined)
    limit = beam.side_lobe_rad_m / 2
    unaliased = np.zeros(len(wavenumbers), dtype=bool)
    latest = slowness = 0.0
    for n, (frequency_hz, wavenumber) in enumerate(zip(frequencies_hz, wavenumbers, strict=True)):
        if slowness * frequency_hz > limit:
            break
        if on_branch[n] and wavenumber > _BRANCH_STEP[0] * latest:
            unaliased[n] = wavenumber <= limit
            if n >= 2 and joined[n - 2 : n].all():
                latest, slowness = max(latest, wavenumber), wavenumber / frequency_hz
    return unaliased


def _agrees(capon_m_s: float, point: DispersionPoint) -> bool | None:
    if not (point.resolved and point.low_m_s and point.high_m_s):
        return None
    return bool(point.low_m_s * (1 - _AGREEMENT) <= capon_m_s <= point.high_m_s * (1 + _AGREEMENT))
