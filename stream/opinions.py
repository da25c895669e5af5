"""The fields of result.json that come from methods other than SPAC."""

from msgspec import Struct


class FkPoint(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    conventional_m_s: float | None
    capon_m_s: float | None
    azimuth_deg: float | None
    """Where the strongest wave comes from, clockwise from north."""
    resolved: bool
    agrees: bool | None
    """Whether Capon agrees with SPAC. None where either is unresolved."""


class CcaPoint(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    velocity_m_s: float | None
    valid: bool
    compensated_m_s: float | None
    compensated_valid: bool
    noise_ratio: float | None


class ZeroCrossing(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    velocity_m_s: float
    separation_m: float
    order: int
    """1 for the first zero of J0."""


class HvCriterion(Struct, frozen=True):
    name: str
    passed: bool
    detail: str


class StationHv(Struct, frozen=True, kw_only=True):
    station: str
    f0_hz: float | None
    amplitude: float | None
    reliable: bool
    clear_peak: bool
    remaining_s: float | None
    window_count: int
    criteria: tuple[HvCriterion, ...]
    frequencies_hz: tuple[float, ...]
    ratio: tuple[float, ...]
    deviation_factor: tuple[float, ...]


class Vs30Shortcut(Struct, frozen=True, kw_only=True):
    """Vs30 read off the curve, without an inversion. The message says so, or why there is none."""

    vs30_m_s: float | None
    low_m_s: float | None
    high_m_s: float | None
    message: str
