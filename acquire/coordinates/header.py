"""What the headings of a table say that its columns hold."""

import re
import unicodedata
from dataclasses import dataclass

from acquire.coordinates.numbers import DEGREES_PER_UNIT, METRES_PER_UNIT
from acquire.coordinates.table import Row

# A heading has the first role whose words it holds: "X (northing)" is a northing, and
# "Latitude N" a latitude. Where two headings have one role, the earlier word wins.
_ROLES = {
    "other": "error err sigma sd std accuracy precision elevation elev height altitude alt zone",
    "latitude": "latitude lat latitud latitudine breite",
    "longitude": "longitude lon long lng longitud longitudine lange laenge",
    "bearing": "bearing azimuth azimut az azi richtung",
    "east": "easting eastings east est este ost rechtswert utme",
    "north": "northing northings north nord norte hochwert utmn",
    "x": "x utmx xcoord xpos dx xm",
    "y": "y utmy ycoord ypos dy ym",
    "distance": "distance dist radius range distancia distanza entfernung r",
    "damping": "damping",
    "natural_frequency": "natural f0 fn frequency freq",
    "network": "network net",
    "station": "station stations sta stn estacion stazione code name nom nombre nome sensor "
    "receiver geophone node site point punkt label id channel",
    "e": "e",
    "n": "n",
}
_WORDS = {role: words.split() for role, words in _ROLES.items()}
_UNITS = METRES_PER_UNIT.keys() | DEGREES_PER_UNIT.keys()


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str = ""
    rivals: tuple[str, ...] = ()
    """Other headings that claim the same role equally well."""


def columns_of(header: Row, below: Row | None = None) -> dict[str, Column]:
    """The columns by role. The row ``below`` may give their units."""
    claims: dict[str, list[tuple[tuple[int, int], int, str]]] = {}
    for index, heading in enumerate(header.cells):
        words = _words(heading)
        if below and is_units_row(below):
            words += _words(below.cell(index))
        unit = next((word for word in words if word in _UNITS), "")
        for role, known in _WORDS.items():
            if ranks := [known.index(word) for word in words if word in known]:
                rank = (min(ranks), len(words) - bool(unit))
                claims.setdefault(role, []).append((rank, index, unit))
                break
    columns = {}
    for role, claimants in claims.items():
        (best, index, unit), *others = sorted(claimants)
        rivals = tuple(header.cells[other] for rank, other, _ in others if rank == best)
        columns[role] = Column(index, header.cells[index], unit, rivals)
    return columns


def is_units_row(row: Row) -> bool:
    words = [word for cell in row.cells[1:] for word in _words(cell)]
    has_digits = any(letter.isdigit() for cell in row.cells[1:] for letter in cell)
    return bool(words) and not has_digits and all(word in _UNITS for word in words)


def name_in(row: Row, columns: dict[str, Column]) -> str:
    """The station that a row is about, with its network if that has a column."""
    name = row.cell(columns["station"].index)
    network = row.cell(columns["network"].index) if "network" in columns else ""
    return f"{network}.{name}" if name and network and "." not in name else name


def _words(heading: str) -> list[str]:
    plain = "".join(
        letter for letter in unicodedata.normalize("NFKD", heading)
        if not unicodedata.combining(letter)
    )  # fmt: skip
    return re.findall(r"f0|[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
