"""Find the stations of a layout that stand on a circle."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from stream.arrays import Complexes, Floats, Integers

# Shares of the radius. What unevenness is left, CCA allows for and reckons into its range.
_RADIAL_TOLERANCE = 0.1
_CENTRE_TOLERANCE = 0.15
# Any three points lie on a circle. They make a ring only if they surround its middle.
_WIDEST_GAP_DEG = 150.0


@dataclass(frozen=True)
class Circle:
    radius_m: float
    members: Integers
    angles: Floats
    """Of the members about the middle, in radians."""
    centre: int | None
    """The station in the middle, if there is one."""


def find_circle(positions_m: Floats) -> Circle | None:
    """The ring of most stations, centre included; of equals, a centred, even and small one."""
    places = (positions_m - positions_m[0]) @ np.array([1, 1j])
    middles, radii_m = _circles_through_triples(places)
    distances = np.abs(places - middles[:, np.newaxis]) / radii_m[:, np.newaxis]
    memberships = np.unique(np.abs(distances - 1) <= _RADIAL_TOLERANCE, axis=0)
    best: tuple[tuple[float, ...], Circle] | None = None
    for membership in sorted(memberships, key=np.count_nonzero, reverse=True):
        if best and np.count_nonzero(membership) + 1 < best[0][0]:
            break
        found = _fitted(places, np.flatnonzero(membership))
        if found and (best is None or found[0] > best[0]):
            best = found
    return best[1] if best else None


def _circles_through_triples(places: Complexes) -> tuple[Complexes, Floats]:
    triples = np.array(list(combinations(range(len(places)), 3)), dtype=int).reshape(-1, 3)
    origin = places[triples[:, 0]]
    a, b = places[triples[:, 1]] - origin, places[triples[:, 2]] - origin
    with np.errstate(divide="ignore", invalid="ignore"):
        middles = (np.abs(a) ** 2 * b - np.abs(b) ** 2 * a) / (2j * (a.conj() * b).imag)
    is_small = np.abs(middles) <= 2 * np.abs(places).max()
    return (origin + middles)[is_small], np.abs(middles[is_small])


def _fitted(places: Complexes, members: Integers) -> tuple[tuple[float, ...], Circle] | None:
    """The least-squares circle through the members, and its rank."""
    ring = places[members]
    design = np.column_stack([2 * ring.real, 2 * ring.imag, np.ones(len(ring))])
    east_m, north_m, _ = np.linalg.lstsq(design, np.abs(ring) ** 2)[0]
    offsets = places - complex(east_m, north_m)
    angles, radii_m = np.angle(offsets[members]), np.abs(offsets[members])
    gaps = np.diff(np.sort(angles), append=angles.min() + 2 * np.pi)
    if np.degrees(gaps.max()) > _WIDEST_GAP_DEG:
        return None
    radius_m = float(radii_m.mean())
    nearest = int(np.abs(offsets).argmin())
    centre = nearest if abs(offsets[nearest]) <= _CENTRE_TOLERANCE * radius_m else None
    unevenness = round(float(radii_m.std() / radius_m + 0.1 * gaps.std()), 2)
    centred = centre is not None
    rank = (len(members) + centred, centred, -unevenness, -radius_m)
    return rank, Circle(radius_m, members, angles, centre)
