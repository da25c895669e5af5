"""Read a coordinates file of any supported form."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from acquire.coordinates.markup import parse_xml, places_in_xml
from acquire.coordinates.places import Places
from acquire.coordinates.table import read_tables
from acquire.coordinates.tabular import HEADINGS, places_in
from drivers.files.text import read_bytes
from drivers.files.wording import quoted
from stream.errors import InputError


def read_places(path: Path, when: datetime | None = None) -> Places:
    """The file's named places. ``when`` picks among StationXML epochs, and defaults to now."""
    content = read_bytes(path)
    if (root := parse_xml(path, content)) is not None:
        return places_in_xml(str(path), root, when or datetime.now(UTC))
    found, errors = {}, []
    for table in read_tables(path, content):
        try:
            if places := places_in(str(path), table):
                found[table.sheet] = places
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError(f"{path}: holds no coordinates. {HEADINGS}")
    (sheet, places), *others = found.items()
    for other_sheet, other in others:
        if other.east_north != places.east_north and other.east_north.keys() & places.east_north:
            raise InputError(
                f"{path}: the sheets {quoted(sheet)} and {quoted(other_sheet)} both place the same "
                "stations. Save the one that you want as a file of its own."
            )
    if sheet:
        return replace(places, understood=f"sheet {quoted(sheet)}, {places.understood}")
    return places
