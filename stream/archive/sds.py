"""Where records live in an SDS archive: ``YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DAY``."""

import os
import re
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from stream.codes import station_of
from stream.records import NS_PER_DAY, Header, is_channel_name

WAVEFORM, LOG = "D", "L"

# 4096 bytes at one sample a second last two hours.
_LONGEST_RECORD_NS = NS_PER_DAY // 8
_EPOCH = date(1970, 1, 1)
_FILE_NAME = re.compile(r"(.+)\.([DL])\.((?:19|20|21)\d\d)\.(\d{3})", re.ASCII)


class DayName(NamedTuple):
    """Names one file. A record belongs to the day on which it starts."""

    channel: str
    kind: str
    day: int
    """Days since 1970."""

    @classmethod
    def of(cls, header: Header) -> "DayName":
        kind = WAVEFORM if header.is_waveform else LOG
        return cls(header.channel, kind, header.start_ns // NS_PER_DAY)

    def path(self, root: Path) -> Path:
        network, station, _, code = self.channel.split(".")
        when = _EPOCH + timedelta(days=self.day)
        name = f"{self.channel}.{self.kind}.{when:%Y.%j}"
        return root.joinpath(str(when.year), network, station, f"{code}.{self.kind}", name)

    def damaged_path(self, root: Path) -> Path:
        """Where bytes are kept that would make other programs refuse the whole day."""
        return root / ".damaged" / f"{self.channel}.{_EPOCH + timedelta(days=self.day)}"


def first_day_reaching(time_ns: int) -> int:
    """The earliest day whose file may hold a sample from this time on."""
    return (time_ns - _LONGEST_RECORD_NS) // NS_PER_DAY


def day_names(root: Path, stations: Collection[str] | None = None) -> list[DayName]:
    """The files of these stations, or of all, by channel and then by day."""
    if stations is None:
        folders = [root]
    else:
        years = [root / year for year in _entries(root) if year.isdigit()]
        folders = [year.joinpath(*name.split(".")) for year in years for name in stations]
    names = {name for folder in folders for name in _names_under(folder)}
    return sorted(n for n in names if stations is None or station_of(n.channel) in stations)


def _entries(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in folder.iterdir()]
    except OSError:
        return []


def _names_under(folder: Path) -> Iterator[DayName]:
    for _, _, files in os.walk(folder):
        for file in files:
            if (match := _FILE_NAME.fullmatch(file)) and is_channel_name(match[1]):
                new_year = date(int(match[3]), 1, 1)
                yield DayName(match[1], match[2], (new_year - _EPOCH).days + int(match[4]) - 1)
