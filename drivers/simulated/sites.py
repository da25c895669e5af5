"""Sites and layouts from the literature, and regular layouts of any size."""

from math import cos, radians, sin

from stream.ground import Layer
from stream.settings import Position

# Stephenson's model of McEwan Park, Lower Hutt, down to the first rock layer.
MCEWAN_PARK = (
    Layer(21.0, 1500.0, 160.0, 1885.3),
    Layer(150.0, 1500.0, 525.0, 2104.0),
    Layer(0.0, 4394.2, 2540.0, 2180.3),
)


def _layout(*polar: tuple[float, float]) -> dict[str, Position]:
    """Stations XX.S0, XX.S1, ... at (distance in metres, bearing in degrees) from the origin."""
    return {
        f"XX.S{index}": Position(
            round(distance_m * sin(radians(bearing_deg)), 3) + 0.0,
            round(distance_m * cos(radians(bearing_deg)), 3) + 0.0,
        )
        for index, (distance_m, bearing_deg) in enumerate(polar)
    }


def two_triangles(small_side_m: float = 30.0, large_side_m: float = 40.0) -> dict[str, Position]:
    """Equilateral triangles with one corner in common; by default those of McEwan Park."""
    return _layout(
        (0, 0), (small_side_m, 60), (small_side_m, 120), (large_side_m, 240), (large_side_m, 300)
    )


def centred_ring(radius_m: float, ring_count: int) -> dict[str, Position]:
    """XX.S0 in the middle of a ring: 3 makes a triangle and 6 a hexagon."""
    return _layout((0, 0), *((radius_m, 360 * n / ring_count) for n in range(ring_count)))


def l_shape(*distances_m: float) -> dict[str, Position]:
    """XX.S0 at the corner, and stations at these distances to the east and to the north."""
    return _layout((0, 0), *((d, bearing) for bearing in (90, 0) for d in distances_m))
