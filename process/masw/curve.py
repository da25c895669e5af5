"""The dispersion curve of a whole line, with its intervals and limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammainccinv

from process.masw.gather import Gather
from process.masw.image import VELOCITIES_M_S
from process.masw.ridge import clear_points, follow_ridge, peak_near
from stream.arrays import Floats
from stream.result import DispersionPoint

_LONGEST_WAVELENGTH_PER_OFFSET = 1.25
# The chance that noise alone reaches a strong peak's height somewhere at one frequency.
_FALSE_PEAK_CHANCE = 0.1
# A weak peak must still be this many times the mean power of noise.
_WEAK_PEAK_RATIO = 1.5
_NORMAL_95 = 1.96
# Allowances at 95% for what scatter cannot show: taped distances and tilted geophones, and body
# waves near the source, at a wavelength equal to the mean offset.
_LEAST_HALF_WIDTH = 0.01
_NEAR_FIELD_HALF_WIDTH = 0.08
# How far, in ln c, one shot point's peak may lie from that of all together.
_SHOT_POINT_REACH = 0.15


@dataclass(frozen=True)
class Limits:
    shortest_wavelength_m: float
    longest_wavelength_m: float

    @classmethod
    def of(cls, gathers: Sequence[Gather]) -> Self:
        """Two spacings; and the spread's length, or less where the source is close to it."""
        longest_m = [
            min(np.ptp(g.offsets_m), _LONGEST_WAVELENGTH_PER_OFFSET * g.offsets_m.mean())
            for g in gathers
        ]
        spacings_m = [gather.spacing_m for gather in gathers]
        return cls(2 * float(np.median(spacings_m)), float(np.median(longest_m)))

    def broken_by(self, wavelength_m: float) -> str | None:
        if wavelength_m < self.shortest_wavelength_m:
            return "aliased"
        return "near_field" if wavelength_m > self.longest_wavelength_m else None


def pick_curve(
    gathers: Sequence[Gather], powers: Floats, frequencies_hz: Floats, limits: Limits
) -> tuple[DispersionPoint, ...]:
    """``powers`` is by gather, frequency and velocity."""
    ridge = follow_ridge(powers.mean(axis=0), frequencies_hz, limits.longest_wavelength_m)
    # In noise, the power of N receivers is exponential with mean 1 / N, in about N cells.
    receiver_count = np.mean([len(gather.receivers_m) for gather in gathers])
    strong = gammainccinv(len(gathers), _FALSE_PEAK_CHANCE / receiver_count) / len(gathers)
    clear = clear_points(ridge, strong / receiver_count, _WEAK_PEAK_RATIO / receiver_count)
    broken = _limits_broken(np.where(clear, ridge.velocity_m_s / frequencies_hz, np.nan), limits)
    points = []
    for number, (frequency_hz, limit) in enumerate(
        zip(frequencies_hz.tolist(), broken, strict=True)
    ):
        velocity_m_s = float(ridge.velocity_m_s[number])
        if limit:
            points.append(DispersionPoint(frequency_hz=round(frequency_hz, 4), limit=limit))
            continue
        factor = np.exp(_half_width(gathers, powers[:, number], frequency_hz, velocity_m_s))
        points.append(
            DispersionPoint(
                frequency_hz=round(frequency_hz, 4),
                velocity_m_s=round(velocity_m_s, 2),
                low_m_s=round(float(velocity_m_s / factor), 2),
                high_m_s=round(float(velocity_m_s * factor), 2),
                resolved=True,
            )
        )
    return tuple(points)


def _limits_broken(wavelengths_m: Floats, limits: Limits) -> list[str | None]:
    """By rising frequency, where NaN is no clear peak.

    Wavelength falls with frequency, so what lies beyond a point that is out of range is too.
    """
    broken = [limits.broken_by(length_m) for length_m in wavelengths_m]
    for number in np.flatnonzero(np.isnan(wavelengths_m)):
        if "aliased" in broken[:number]:
            broken[number] = "aliased"
        else:
            broken[number] = "near_field" if "near_field" in broken[number:] else "no_clear_peak"
    return broken


def _half_width(
    gathers: Sequence[Gather], rows: Floats, frequency_hz: float, velocity_m_s: float
) -> float:
    """Of the 95% interval on ln c.

    A line fitted to phases of variance −ln P at offsets x has var(k) = −ln P / Σ(x − x̄)². Where the
    shot points disagree by more than that, their scatter is taken instead.
    """
    place = int(np.abs(VELOCITIES_M_S - velocity_m_s).argmin())
    wavelength_m = velocity_m_s / frequency_hz
    leverage_m2 = sum(gather.offsets_m.var() * len(gather.offsets_m) for gather in gathers)
    phase_variance = -np.log(min(rows[:, place].mean(), 1))
    variance = phase_variance / leverage_m2 * (wavelength_m / (2 * np.pi)) ** 2
    own_m_s = np.array([peak_near(row, place, _SHOT_POINT_REACH)[0] for row in rows])
    own_m_s = own_m_s[np.isfinite(own_m_s)]
    if len(own_m_s) > 1:
        variance = max(variance, np.log(own_m_s).var(ddof=1) / len(own_m_s))
    offset_m = np.mean([gather.offsets_m.mean() for gather in gathers])
    near_field = _NEAR_FIELD_HALF_WIDTH * (wavelength_m / offset_m) ** 2
    return float(np.sqrt(_NORMAL_95**2 * variance + near_field**2 + _LEAST_HALF_WIDTH**2))
