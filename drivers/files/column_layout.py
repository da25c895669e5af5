"""Which of a text file's plain columns is the time, and which channels the others are."""

import re
from dataclasses import dataclass

from drivers.files.naming import column_channels
from drivers.files.piece import UnusableColumnsError
from drivers.files.text_header import TextHeader
from drivers.files.text_rows import Dialect
from drivers.files.wording import listed

_TIME = re.compile(r"(t|times?|timestamp|datetime|date|utc|seconds?|secs?|elapsed)(?![a-z\d])")
_COUNTER = re.compile(r"|#|i|index|no\.?|sample|counter")
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_MAX_COLUMNS = 1000


@dataclass(frozen=True)
class ColumnLayout:
    dialect: Dialect
    width: int
    sample_columns: list[int]
    channels: list[str]
    time_column: int | None
    time_unit_s: float


def layout_of(header: TextHeader) -> ColumnLayout:
    dialect, headings = _headings(header)
    lower = [heading.lower() for heading in headings]
    columns = list(range(len(headings)))
    # Anywhere but first, T may be a station.
    times = [n for n in columns if _TIME.match(lower[n]) and (n == 0 or lower[n] != "t")]
    time_column = times[0] if times and len(columns) > 1 else None
    unit_s = 1.0
    if time_column is not None:
        columns = [n for n in columns if n not in times] or columns[1:]
        words = re.findall(r"[a-zµ]+", lower[time_column])
        unit_s = next((_SECONDS_PER_UNIT[w] for w in words if w in _SECONDS_PER_UNIT), unit_s)
    if len(columns) > 1 and columns[0] == 0 and any(headings) and _COUNTER.fullmatch(lower[0]):
        del columns[0]
    names = [headings[n] for n in columns]
    if len(names) > 1 and not all(names):
        raise UnusableColumnsError(
            f"{header.path}: nothing says what its {len(headings)} columns are. Add a line of "
            "headings above them: station names, or Z N E for one station."
        )
    channels = column_channels(header.path, header.station, names)
    return ColumnLayout(dialect, len(headings), columns, channels, time_column, unit_s)


def _headings(header: TextHeader) -> tuple[Dialect, list[str]]:
    """One heading for each column; empty where the file gives none."""
    dialect, headings = Dialect.of(header.first_row), header.headings
    cells = dialect.cells(header.first_row)
    if len(headings) == 1 and dialect.delimiter == "," and len(cells) == 2:  # a decimal comma
        return Dialect(None), headings
    while len(cells) > max(len(headings), 1) and not cells[-1]:
        cells.pop()
    if len(cells) > _MAX_COLUMNS:
        raise UnusableColumnsError(f"{header.path}: has {len(cells)} columns. Give a row a sample.")
    if len(headings) == len(cells):
        return dialect, headings
    # Above columns parted by blanks, a line of another length is a title.
    if len(headings) > 1 and len(cells) > 1 and dialect.delimiter:
        raise UnusableColumnsError(
            f"{header.path}: has {len(cells)} columns under {len(headings)} headings, "
            f"{listed(headings)}. Head each column; with decimal commas, use semicolons."
        )
    # Of two unheaded columns, the first is the time; the stamps' even steps will confirm it.
    return dialect, ["time", ""] if len(cells) == 2 else [""] * len(cells)
