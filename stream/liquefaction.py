"""The fields of liquefaction.json. What is unknown is None, never NaN."""

from typing import Literal

from msgspec import Struct

SoilState = Literal["liquefiable", "above_water_table", "too_stiff"]


class Scenario(Struct, frozen=True, kw_only=True):
    """The earthquake and the soil, which only the user can know."""

    acceleration_g: float
    magnitude: float
    water_table_m: float
    fines_percent: float


class Slice(Struct, frozen=True, kw_only=True):
    """The soil at one depth. Only a ``liquefiable`` slice has a resistance and what follows."""

    depth_m: float
    state: SoilState
    vs_m_s: float
    vs1_m_s: float
    """Vs corrected to an effective stress of 100 kPa."""
    csr: float
    crr: float | None = None
    """At the scenario's magnitude, so that the factor of safety is crr / csr."""
    factor_of_safety: float | None = None
    probability: float | None = None


class Liquefaction(Struct, frozen=True, kw_only=True):
    format: int = 1
    scenario: Scenario
    message: str
    """The finding in words."""
    caution: str
    """That this is a screening estimate. Show it wherever the figures are shown."""
    slices: tuple[Slice, ...]
    """From the surface down."""
    warnings: tuple[str, ...] = ()
