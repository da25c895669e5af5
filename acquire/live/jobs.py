"""What each process of a run is told when it starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from acquire.folder import RunFolder
from drivers.driver import Source
from stream.settings import Settings

if TYPE_CHECKING:
    from drivers.simulated.faults import FaultKind


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    duration_s: float | None = None
    until_enough: bool = False
    new_setup: bool = False
    corrected: bool = False
    setup_start_ns: int | None = None
    listen: tuple[str, int] | None = None
    keys: Path | None = None
    serve_seedlink: tuple[str, int] | None = None
    on_verdict: str | None = None


@dataclass(frozen=True)
class RunJob:
    folder: RunFolder
    survey_path: Path
    sources: tuple[Source, ...]
    settings: Settings
    """As the survey file gives them."""
    options: RunOptions


@dataclass(frozen=True)
class Bus:
    """The addresses of a run's two inlets."""

    supervisor: str
    processor: str


@dataclass(frozen=True)
class DriverJob:
    folder: RunFolder
    bus: Bus
    number: int
    source: Source


@dataclass(frozen=True)
class ProcessorJob:
    folder: RunFolder
    bus: Bus
    stations_by_source: tuple[tuple[str, ...], ...]
    until_enough: bool


@dataclass(frozen=True)
class RelayJob:
    folder: RunFolder
    address: tuple[str, int]


@dataclass(frozen=True)
class FieldJob:
    speed: float
    faults: tuple["FaultKind | Literal['dropped_link']", ...]
