"""Rows of samples in a text file, parsed a few minutes at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from math import nan
from pathlib import Path

import numpy as np

from drivers.files.piece import PIECE_SAMPLES
from drivers.files.text import strip_invisible
from drivers.files.wording import quoted
from stream.arrays import Floats
from stream.errors import InputError

_BLANK_CELLS = ("", "na", "n/a", "#n/a", "null", "none", "-", "--")
_DATE = re.compile(r"(\d{4})[-/ ](\d\d?)[-/ ](\d\d?)[T ]\s*(\d\d?)[: ](\d\d?)[: ](\d\d?)(.*)")
_DATE_THEN_SPACE = re.compile(r"^(\s*\d{4}[-/]\d\d[-/]\d\d) ")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan", re.IGNORECASE)
_GROUPED_WHOLE = re.compile(r"[-+−]?(0|[1-9]\d{0,2}([.,]\d{3})?)")
# Fewer decimals than this may all look like grouped thousands by chance.
_LEAST_GROUPED_ROWS = 8
# About 2 MB of text at a time, however wide the rows.
_CHUNK_CELLS = 4 * PIECE_SAMPLES

NumberedLine = tuple[int, str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None for runs of blanks."""

    @classmethod
    def of(cls, line: str) -> "Dialect":
        for delimiter in (";", "|", "\t"):
            if delimiter in line.strip():
                return cls(delimiter)
        spaced_decimals = re.search(r"\d +[-+]?\d", _DATE_THEN_SPACE.sub(r"\1T", line))
        return cls("," if "," in line and not spaced_decimals else None)

    def cells(self, line: str) -> list[str]:
        line = _DATE_THEN_SPACE.sub(r"\1T", strip_invisible(line))
        return [cell.strip().strip('"').strip() for cell in line.split(self.delimiter)]


def is_samples(line: str) -> bool:
    """Whether a line is a row of numbers, perhaps after a date."""
    cells = [cell for cell in Dialect.of(line).cells(line) if cell.lower() not in _BLANK_CELLS]
    return bool(cells) and all(_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell) for cell in cells)


def parse_time_s(text: str) -> float:
    """Seconds since 1970 from a date with its year first, in UTC unless it says otherwise."""
    parts = _DATE.fullmatch(text.strip())
    if not parts or not 1900 <= int(parts[1]) <= 2100:
        raise ValueError(text)
    stamp = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*parts.groups()[:6])
    when = datetime.fromisoformat(stamp + parts[7].replace(" ", "").replace("UTC", "Z"))
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def read_rows(
    path: Path, lines: Iterable[NumberedLine], dialect: Dialect, width: int, notes: list[str]
) -> Iterator[Floats]:
    """Arrays of ``width`` columns. A blank cell is NaN."""
    filled = (numbered for numbered in lines if numbered[1].lstrip()[:1] not in ("", "#"))
    while chunk := list(islice(filled, min(PIECE_SAMPLES, _CHUNK_CELLS // width + 1))):
        number, last = chunk[-1]
        if not last.endswith("\n") and not (is_samples(last) and len(dialect.cells(last)) >= width):
            chunk.pop()
            if strip_invisible(last).strip():
                notes.append(f"{path}: passed over line {number}, which is cut off")
        if chunk and len(rows := _parse_chunk(path, chunk, dialect, width)):
            _refuse_thousands(path, chunk, dialect, rows)
            yield rows


def _refuse_thousands(
    path: Path, chunk: list[NumberedLine], dialect: Dialect, rows: Floats
) -> None:
    """Counts such as 987 and 1,234 would be read a thousand times apart.

    A column of true decimals has cells such as 0,987 or 1,5, or else has no bare whole numbers.
    """
    has_fractions = (np.abs(np.modf(rows)[0]) > 0).any(axis=0)
    for column in np.flatnonzero(has_fractions).tolist():
        if not all(_GROUPED_WHOLE.fullmatch(cell) for _, cell in _column(chunk, dialect, column)):
            continue
        cells = list(_column(chunk, dialect, column))
        marked = [(number, cell) for number, cell in cells if re.search("[.,]", cell)]
        if len(marked) < len(cells) >= _LEAST_GROUPED_ROWS:
            raise InputError(
                f"{path}: line {marked[0][0]} has {quoted(marked[0][1])} among whole numbers, "
                "so the mark seems to part thousands. Save the samples without such separators."
            )


def _column(chunk: list[NumberedLine], dialect: Dialect, column: int) -> Iterator[NumberedLine]:
    for number, line in chunk:
        for cell in dialect.cells(line)[column : column + 1]:
            if cell.lower() not in (*_BLANK_CELLS, "nan"):
                yield number, cell


def _parse_chunk(path: Path, chunk: list[NumberedLine], dialect: Dialect, width: int) -> Floats:
    texts = [line if dialect.delimiter == "," else line.replace(",", ".") for _, line in chunk]
    try:
        rows = np.loadtxt(texts, delimiter=dialect.delimiter, ndmin=2)
        if rows.shape[1] == width:
            return rows
    except ValueError:
        pass
    parsed = [_parse_line(path, *numbered, dialect, width) for numbered in chunk]
    return np.array([row for row in parsed if row]).reshape(-1, width)


def _parse_line(path: Path, number: int, line: str, dialect: Dialect, width: int) -> list[float]:
    cells = dialect.cells(line)
    if len(cells) <= 1 and not any(cells):
        return []
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"{path}: line {number} has {len(cells)} values where {width} are expected: "
            f"{quoted(line.strip())}. Mend the line; write nan for a missing sample."
        )
    try:
        return [_parse_cell(cell) for cell in cells[:width]]
    except ValueError:
        raise InputError(
            f"{path}: line {number} is not all numbers: {quoted(line.strip())}. "
            "Mend the line; write nan for a missing sample."
        ) from None


def _parse_cell(cell: str) -> float:
    if cell.lower() in _BLANK_CELLS:
        return nan
    if ":" in cell:
        return parse_time_s(cell)
    return float(cell.replace(",", ".").replace("−", "-"))
