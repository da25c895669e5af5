"""Rows of cells from delimited text or a workbook."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from acquire.coordinates.numbers import looks_numeric
from drivers.files.text import decode, is_text, strip_invisible
from stream.errors import InputError

# A hundred times the largest array, and few enough to refuse a wrong file at once.
MAX_ROWS = 10_000
_MAX_COLUMNS = 200
_MAX_LINE_CHARACTERS = 10_000
MAX_UNZIPPED_BYTES = 100_000_000
# Where two split a file equally well, the one less likely to stand inside a cell wins.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT_MARK = re.compile(r"\s*(#|//|%|!)+\s*")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]
    commented: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def has_numbers(self) -> bool:
        return not self.commented and sum(map(looks_numeric, self.cells)) >= 2


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str = ""
    sheet: str = ""


def read_tables(path: Path, content: bytes) -> list[Table]:
    """The one table of a text file, or one for each sheet of a workbook."""
    if content.startswith(b"PK"):
        return _read_workbook(path, content)
    if not is_text(content):
        raise InputError(f"{path}: is neither text nor an .xlsx workbook. Save it as CSV or .xlsx.")
    lines = decode(content).rstrip().split("\n")
    if len(lines) > MAX_ROWS or max(map(len, lines)) > _MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}: has over {MAX_ROWS} lines, or a line of over {_MAX_LINE_CHARACTERS} "
            "characters. Give a file with one row for each station."
        )
    tables = [_split(lines, delimiter) for delimiter in _DELIMITERS]
    return [max(tables, key=lambda table: sum(row.has_numbers for row in table.rows))]


def _split(lines: list[str], delimiter: str) -> Table:
    rows = []
    for number, line in enumerate(lines, start=1):
        mark = _COMMENT_MARK.match(line)
        # A lone # before a delimiter heads a column of row numbers.
        if mark and delimiter != " " and line.startswith(f"#{delimiter}"):
            mark = None
        cells = _split_line(line[mark.end() :] if mark else line, delimiter)
        if any(cells):
            rows.append(Row(number, cells, commented=bool(mark)))
    return Table(rows, delimiter)


def _split_line(line: str, delimiter: str) -> tuple[str, ...]:
    line = re.split(r"(?<=\d)\s+#", line, maxsplit=1)[0]
    if delimiter == " ":
        return tuple(quoted or bare for quoted, bare in _SPACED_CELL.findall(line))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return tuple(map(_clean, cells))


def _clean(cell: str) -> str:
    """Spreadsheets keep leading zeros by writing ``'007`` or ``="007"``."""
    cell = cell.strip()
    kept = re.fullmatch(r"""="(.*)"|'([^']*)'?""", cell)
    return (kept[1] or kept[2] or "").strip() if kept else cell


def _read_workbook(path: Path, content: bytes) -> list[Table]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
                raise ValueError(f"it unpacks to over {MAX_UNZIPPED_BYTES // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            tables = []
            for sheet in book.worksheets:
                rows = []
                sheet_rows = sheet.iter_rows(max_row=MAX_ROWS, max_col=_MAX_COLUMNS)
                for number, sheet_row in enumerate(islice(sheet_rows, MAX_ROWS), start=1):
                    cells = tuple(_cell_text(cell.value, cell.number_format) for cell in sheet_row)
                    if any(cells):
                        rows.append(Row(number, cells))
                tables.append(Table(rows, sheet=sheet.title))
            return tables
    except Exception as error:  # openpyxl has no error family of its own
        raise InputError(
            f"{path}: cannot be read as an .xlsx workbook ({error}). Save it again, or as CSV."
        ) from error


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, int | float) and value % 1 == 0:
        width = len(number_format) if number_format and set(number_format) == {"0"} else 0
        return str(int(value)).zfill(width)
    return "" if value is None else _clean(strip_invisible(str(value)))
