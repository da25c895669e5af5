"""Samples in columns of text: the SESAME ASCII format (SAF), and plain columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import count, pairwise, takewhile
from pathlib import Path

import numpy as np

from drivers.files.naming import column_channels
from drivers.files.piece import Contents, NotWaveformError, UnusableColumnsError
from drivers.files.raw import Reader, Spool, raw_pieces
from drivers.files.text import open_text, quoted
from drivers.files.text_header import TextHeader, read_text_header
from drivers.files.text_rows import Dialect, read_rows
from drivers.files.time_column import TimeColumn
from stream.arrays import Floats
from stream.block import NS_PER_S, Block
from stream.errors import InputError

SAF_SIGNATURE = "sesame ascii data format"

_TIME_HEADING = re.compile(
    r"(t|time|times|timestamp|datetime|date|utc|seconds?|secs?|elapsed)(?![a-z\d])"
)
_COUNTER_HEADING = re.compile(r"|#|i|index|no\.?|sample|counter")
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_MAX_COLUMNS = 1000

_Chunk = tuple[int, list[Reader]]
"""Its number of rows, and the means to read each of its columns."""


def read_saf(path: Path, spool: Spool) -> Contents:
    contents = Contents()
    with open_text(path) as file:
        try:
            header = read_text_header(path, file)
        except NotWaveformError:
            raise InputError(f"{path}: this SAF file has no samples. Leave it out.") from None
        components = list(takewhile(bool, (header.settings.get(f"ch{n}id", "") for n in count())))
        rate_hz = header.sample_rate_hz()
        if not components or not rate_hz:
            key = "SAMP_FREQ = 100" if components else "CH0_ID = V"
            raise InputError(f"{path}: this SAF file lacks a line such as `{key}`. Add it.")
        channels = _unique(path, column_channels(path, header.station, components))
        dialect = Dialect.of(header.first_row)
        chunks = _spooled(
            read_rows(path, header.rows, dialect, len(channels), contents.notes), spool
        )
    row_count, stated = sum(rows for rows, _ in chunks), header.settings.get("ndat", "")
    if stated.isdecimal() and int(stated[:18]) != row_count:
        contents.notes.append(f"{path}: has {row_count} samples where NDAT says {int(stated[:18])}")
    _index(path, channels, chunks, [(0, _start_s(header, contents))], rate_hz, contents)
    return contents


def read_columns(path: Path, spool: Spool, default_rate_hz: float | None) -> Contents:
    contents = Contents()
    with open_text(path) as file:
        header = read_text_header(path, file)
        dialect, headings = _headings(header)
        rows = read_rows(path, header.rows, dialect, len(headings), contents.notes)
        rate_hz = header.sample_rate_hz() or default_rate_hz
        first = headings[0].lower() if len(headings) > 1 else "samples"
        times = TimeColumn(path) if _TIME_HEADING.match(first) else None
        if times:
            units = (_SECONDS_PER_UNIT.get(word) for word in re.findall(r"[a-zµ]+", first))
            rows = _without_times(rows, times, next(filter(None, units), 1.0))
            headings = headings[1:]
        elif not rate_hz:
            raise UnusableColumnsError(
                f"{path}: plain columns with no sample rate. Add a first column headed time_s, or "
                "a line `# sample_rate_hz = 100`, or give --sample-rate."
            )
        elif _COUNTER_HEADING.fullmatch(first) and any(headings):
            rows, headings = (chunk[:, 1:] for chunk in rows), headings[1:]
        if len(headings) > 1 and not all(headings):
            raise UnusableColumnsError(
                f"{path}: nothing says what its {len(headings)} columns are. Add a line of "
                "headings above them: station names, or Z N E for one station."
            )
        channels = _unique(path, column_channels(path, header.station, headings))
        chunks = _spooled(rows, spool)
    stretches = times.stretches if times else [(0, 0.0)]
    rate_hz = times.sample_rate_hz() if times else rate_hz
    assert rate_hz
    # Times from before 1980 count from the start of the recording and not from 1970.
    origin_s = _start_s(header, contents) if stretches[0][1] < 3e8 else 0.0
    _index(path, channels, chunks, [(row, origin_s + s) for row, s in stretches], rate_hz, contents)
    return contents


def _headings(header: TextHeader) -> tuple[Dialect, list[str]]:
    """One heading for each column; empty where the file gives none."""
    dialect = Dialect.of(header.first_row)
    cells = dialect.cells(header.first_row)
    unspaced = re.sub(r"\s+(?=[(\[])", "", header.headings)
    delimiter = next((mark for mark in ";|\t," if mark in unspaced), None)
    headings = Dialect(delimiter).cells(unspaced)
    while len(headings) > 1 and not headings[-1]:
        headings.pop()
    if len(headings) == 1 and dialect.delimiter == "," and len(cells) == 2:  # a decimal comma
        return Dialect(None), headings
    while len(cells) > max(len(headings), 1) and not cells[-1]:
        cells.pop()
    if len(cells) > _MAX_COLUMNS:
        raise UnusableColumnsError(f"{header.path}: has {len(cells)} columns. Give a row a sample.")
    if len(headings) == len(cells):
        return dialect, headings
    if len(headings) > 1 and delimiter and len(cells) > 1:
        raise UnusableColumnsError(
            f"{header.path}: has {len(cells)} columns under {len(headings)} headings, "
            f"{quoted(header.headings)}. Head each column; with decimal commas, use semicolons."
        )
    # Of two unheaded columns, the first is the time; the stamps' even steps will confirm it.
    return dialect, ["time", ""] if len(cells) == 2 else [""] * len(cells)


def _without_times(rows: Iterable[Floats], times: TimeColumn, unit_s: float) -> Iterator[Floats]:
    for chunk in rows:
        chunk = chunk[~np.isnan(chunk).all(axis=1)]
        if len(chunk):
            times.add(chunk[:, 0] * unit_s)
            yield chunk[:, 1:]


def _unique(path: Path, channels: list[str]) -> list[str]:
    for channel in channels:
        if channels.count(channel) > 1:
            raise InputError(f"{path}: two columns are both {channel}. Give each its own heading.")
    return channels


def _start_s(header: TextHeader, contents: Contents) -> float:
    if (start_s := header.start_s()) is None:
        contents.notes.append(
            f"{header.path}: has no start time; such files are taken to start together"
        )
    return start_s or 0.0


def _spooled(rows: Iterable[Floats], spool: Spool) -> list[_Chunk]:
    chunks = []
    for chunk in rows:
        whole = bool((np.abs(chunk) < 2**31).all() and (chunk % 1 == 0).all())
        columns = chunk.T.astype(np.int32) if whole else chunk.T
        chunks.append((len(chunk), [spool.keep(column) for column in columns]))
    return chunks


def _index(
    path: Path,
    channels: list[str],
    chunks: list[_Chunk],
    stretches: list[tuple[int, float]],
    rate_hz: float,
    contents: Contents,
) -> None:
    """Make pieces of the chunks, given the first row and the time of each unbroken stretch."""
    first_rows = np.array([row for row, _ in stretches])
    chunk_row = 0
    for row_count, readers in chunks:
        end_row = chunk_row + row_count
        inner = first_rows[(first_rows > chunk_row) & (first_rows < end_row)].tolist()
        for first, last in pairwise([chunk_row, *inner, end_row]):
            row, time_s = stretches[int(np.searchsorted(first_rows, first, "right")) - 1]
            start_ns = round(time_s * 1e6) * 1000 + round((first - row) * NS_PER_S / rate_hz)
            for channel, read in zip(channels, readers, strict=True):
                part = _part(read, slice(first - chunk_row, last - chunk_row))
                contents.pieces += raw_pieces(path, Block(channel, start_ns, rate_hz, part()), part)
        chunk_row = end_row


def _part(read: Reader, rows: slice) -> Reader:
    return lambda: read()[rows]
