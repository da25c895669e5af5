"""The lines above the samples of a text file: ``key = value`` settings, and column headings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from drivers.files.piece import NotWaveformError, checked_rate_hz, tidy_rate_hz
from drivers.files.text import strip_invisible
from drivers.files.text_rows import Dialect, NumberedLine, is_samples, parse_time_s
from drivers.files.wording import quoted
from stream.errors import InputError

_MAX_HEADER_LINES = 500
_MAX_LINE_CHARACTERS = 100_000
_SETTING = re.compile(r"[#%\s\"]*([A-Za-z][\w ]{0,40}?)\s*(?:[(\[]\w+[)\]])?\s*[=:](.*)")
_RATE_KEYS = re.compile(r"samp(le|ling)?(rate|freq|frequency)(hz)?|fs|sps|rate(hz)?")
_PERIOD_KEYS = re.compile(r"(dt|delta|sampl(e|ing)(interval|period))s?")
_START_KEYS = re.compile(r"start(time)?(utc)?")
_STATION_KEYS = re.compile(r"sta(tion)?(code|name)?")
_UNIT = re.compile(
    r"[(\[]?(|[mnuµ]?s|sec|counts?|[mnuµ]?v|volts?|[cmnuµ]?m/s)[)\]]?", re.IGNORECASE
)
_PRINTED_PERIOD_TOLERANCE = 1e-6


@dataclass(frozen=True)
class TextHeader:
    path: Path
    settings: dict[str, str]
    """By key, in lower case and without blanks or underscores."""
    headings: list[str]
    """The cells of the last line that is no setting."""
    first_row: str
    rows: Iterator[NumberedLine]
    """From the first row on."""

    @property
    def station(self) -> str:
        return self._setting(_STATION_KEYS)

    def sample_rate_hz(self) -> float | None:
        rate, period = self._setting(_RATE_KEYS), self._setting(_PERIOD_KEYS)
        if not (text := rate or period):
            return None
        unit = r"(hz|sps)?" if rate else r"(s|sec|seconds)?"
        try:
            value = float(re.sub(rf"\s*{unit}$", "", text.lower()).replace(",", "."))
            rate_hz = checked_rate_hz(self.path, value if rate else 1 / value)
        except (ValueError, ZeroDivisionError):
            raise InputError(
                f"{self.path}: {quoted(text)} is no sample rate. Give it in Hz, such as 100."
            ) from None
        return rate_hz if rate else tidy_rate_hz(value, _PRINTED_PERIOD_TOLERANCE)

    def start_s(self) -> float | None:
        if not (text := self._setting(_START_KEYS)):
            return None
        try:
            return parse_time_s(text)
        except ValueError:
            raise InputError(
                f"{self.path}: the start time {quoted(text)} cannot be read. "
                "Give the year first, such as 2026-03-04 23:49:00."
            ) from None

    def _setting(self, keys: re.Pattern[str]) -> str:
        return next((text for key, text in self.settings.items() if keys.fullmatch(key)), "")


def read_text_header(path: Path, file: TextIO) -> TextHeader:
    lines = enumerate(iter(lambda: file.readline(_MAX_LINE_CHARACTERS), ""), start=1)
    settings: dict[str, str] = {}
    headings: list[str] = []
    ended = False
    for number, line in islice(lines, _MAX_HEADER_LINES):
        text = strip_invisible(line).strip()
        commented = text.startswith(("#", "%"))
        cells = _cells(text.lstrip("#% "))
        # A damaged first row must be refused: taken for a heading, it would shift all the rest.
        is_row = ended or (_is_damaged_row(cells, headings) and not _SETTING.fullmatch(text))
        if is_samples(line) or (text and not commented and is_row):
            return TextHeader(path, settings, headings, line, chain([(number, line)], lines))
        if setting := _SETTING.fullmatch(text):
            key = re.sub(r"[\s_]", "", setting[1].lower())
            # A setting that is commented out does not override the one in force.
            if key not in settings or not commented:
                settings[key] = setting[2].strip(' \t,;"')
        elif len(cells) == len(headings) and all(_UNIT.fullmatch(cell) for cell in cells):
            headings = [f"{name} ({unit})" for name, unit in zip(headings, cells, strict=True)]
        elif re.search(r"\w", text):
            headings = cells
        ended = ended or (text.startswith("####") and "ch0id" in settings)
    raise NotWaveformError(
        f"{path}: is text with no rows of samples, and no waveform format that spacwatch knows. "
        "Leave it out."
    )


def _cells(line: str) -> list[str]:
    unspaced = re.sub(r"(?<=\w) +(?=[(\[])", "", line)
    cells = Dialect(next((mark for mark in ";|\t," if mark in unspaced), None)).cells(unspaced)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_damaged_row(cells: list[str], headings: list[str]) -> bool:
    has_samples = any(re.match(r"[-+]?\d+[.,]\d|-\d", cell) for cell in cells)
    return has_samples and len(cells) >= len(headings) > 1
