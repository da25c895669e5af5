"""What every reader makes of a file: an index of short pieces, whose samples stay on disk."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from stream.block import Block
from stream.errors import InputError

PIECE_SAMPLES = 32_768
"""About five minutes at 100 Hz: enough to be read in bulk, and little to hold."""

# From a tide gauge to ultrasound. Beyond these a header is damaged.
_RATE_LIMITS_HZ = (1e-4, 1e6)
_SIGNIFICANT_DIGITS = range(1, 10)


@dataclass(frozen=True, slots=True)
class Piece:
    """An unbroken stretch of one channel."""

    path: Path
    channel: str
    start_ns: int
    end_ns: int
    sample_rate_hz: float
    load: Callable[[], list[Block]]


@dataclass
class Contents:
    pieces: list[Piece] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """For the user. Loading a piece may add more."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    """East and north by station, where the headers give them, in metres or degrees."""
    places_header: str = ""
    """Which headers those are."""


class NotWaveformError(InputError):
    """A file that is not a recording at all, and so may lie in a folder of them."""


class UnusableColumnsError(NotWaveformError):
    """Columns of numbers that may or may not be meant as a recording, so the user is told why."""


def checked_rate_hz(origin: Path | str, rate_hz: float) -> float:
    if not _RATE_LIMITS_HZ[0] <= rate_hz <= _RATE_LIMITS_HZ[1]:
        raise InputError(f"{origin}: a sample rate of {rate_hz:g} Hz is impossible. Correct it.")
    return rate_hz


def tidy_rate_hz(period_s: float, tolerance: float) -> float:
    """The rate meant by a rounded period: the simplest rate or period within a relative tolerance.

    Taken as it stands, SAC's 32-bit 0.01 s would shift a station by 2 ms a day.
    """
    for digits in _SIGNIFICANT_DIGITS:
        for rate_hz in (float(f"{1 / period_s:.{digits}g}"), 1 / float(f"{period_s:.{digits}g}")):
            if abs(rate_hz * period_s - 1) <= tolerance:
                return rate_hz
    return 1 / period_s
