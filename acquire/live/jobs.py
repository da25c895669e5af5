"""What each process of a run is told when it starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from acquire.folder import RunFolder
from acquire.live.addresses import is_loopback
from drivers.driver import Source
from stream.errors import InputError
from stream.settings import Settings

if TYPE_CHECKING:
    from drivers.simulated.faults import FaultKind

LinkFault = Literal["dropped_link"]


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

    def __post_init__(self) -> None:
        if self.duration_s is not None and not self.duration_s > 0:
            raise InputError(
                f"--duration {self.duration_s:g} cannot be used. Give seconds, more than 0."
            )
        if self.new_setup and self.corrected:
            raise InputError(
                "--new-setup says that the sensors moved, --corrected that none did. "
                "Give one of them."
            )
        if self.keys is not None and self.listen is None:
            raise InputError(f"--keys {self.keys} guards nothing. Add --listen HOST:PORT.")
        if self.keys is None and self.listen is not None and not is_loopback(self.listen[0]):
            raise InputError(
                f"--listen {self.listen[0]}: any machine there could stop the run. Make keys with "
                "`spacwatch keys NAME`, and add --keys DIR."
            )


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
    bus: Bus
    address: tuple[str, int]


@dataclass(frozen=True)
class FieldJob:
    speed: float
    faults: tuple["FaultKind | LinkFault", ...]
