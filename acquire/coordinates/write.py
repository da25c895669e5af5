"""Write positions in the plainest form that the reader takes."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

from stream.durable import replace_file
from stream.settings import Position

# A spreadsheet would run a cell that starts with one of these; the reader would skip the row.
_SPECIAL_STARTS = tuple("=+-@#%!/")


def as_text(name: str) -> str:
    """A name for a cell of a CSV file, which a spreadsheet will show and not run."""
    return f"'{name}" if name.startswith(_SPECIAL_STARTS) else name


def write_coordinates(path: Path, positions: Mapping[str, Position]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("station", "x_m", "y_m"))
    for station, position in positions.items():
        writer.writerow((as_text(station), position.x_m, position.y_m))
    replace_file(path, text.getvalue().encode())
