"""The fields of result.json that come from methods other than SPAC."""

from typing import Literal

from msgspec import Struct


class FkPoint(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    conventional_m_s: float | None
    capon_m_s: float | None
    azimuth_deg: float | None
    """Where the strongest wave comes from, clockwise from north."""
    resolved: bool
    """Whether Capon's peak is within the array's limits, and on the unaliased branch."""
    conventional_resolved: bool = False
    """The same for the conventional beam, which is wider."""
    agrees: bool | None
    """Whether Capon agrees with SPAC. None where either is unresolved."""


class CcaPoint(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    velocity_m_s: float | None
    valid: bool
    compensated_m_s: float | None
    compensated_valid: bool
    noise_ratio: float | None
    """Incoherent power over coherent power."""
    radius_m: float = 0.0
    """Of the ring that was used."""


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
    group: Literal["reliable", "clear_peak"] = "reliable"


class StationHv(Struct, frozen=True, kw_only=True):
    station: str
    f0_hz: float | None
    """None where the curve has no peak."""
    amplitude: float | None
    reliable: bool
    """Every criterion of the group ``reliable`` is met. A curve with no peak can be reliable."""
    clear_peak: bool
    """Five of the six criteria of the group ``clear_peak`` are met."""
    remaining_s: float | None
    """Until the curve is reliable. None with no window yet, or where more time will not help."""
    message: str = ""
    """The finding in a sentence or two, with the remedy where more time will not help."""
    window_count: int
    """They overlap by half."""
    criteria: tuple[HvCriterion, ...]
    frequencies_hz: tuple[float, ...]
    ratio: tuple[float, ...]
    deviation_factor: tuple[float, ...]
    """exp(σ of ln H/V) over the windows."""


class Vs30Shortcut(Struct, frozen=True, kw_only=True):
    """Vs30 read off the curve, without an inversion. The message says so, or why there is none."""

    vs30_m_s: float | None
    low_m_s: float | None
    high_m_s: float | None
    message: str
