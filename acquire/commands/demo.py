"""``spacwatch demo``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from stream.errors import InputError

_SPEED_LIMITS = (0.1, 10_000.0)
_MOST_FAULTS = 5


class _Fault(StrEnum):
    reversed_polarity = "reversed_polarity"
    dropped_link = "dropped_link"
    dead = "dead"
    clipped = "clipped"
    clock_offset = "clock_offset"
    noisy = "noisy"
    settling = "settling"


def demo(
    speed: Annotated[
        float, typer.Option(metavar="N", help="Seconds of data in each second.")
    ] = 10.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder.  [default: spacwatch-demo]"),
    ] = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Log plain lines, and end at PACK UP.")
    ] = False,
    fault: Annotated[
        list[_Fault] | None,
        typer.Option(
            metavar="KIND",
            help=f"Stage a fault, mended later: {', '.join(_Fault)}. May be repeated.",
        ),
    ] = None,
) -> None:
    """Run a simulated survey, with no instrument needed."""
    from acquire.live.demo import run_demo
    from acquire.live.jobs import FieldJob

    low, high = _SPEED_LIMITS
    if not low <= speed <= high:
        raise InputError(f"--speed {speed:g} cannot be used. Give from {low:g} to {high:g}.")
    faults = tuple(dict.fromkeys(kind.value for kind in fault or ()))
    if len(faults) > _MOST_FAULTS:
        raise InputError(f"--fault: the demo has {_MOST_FAULTS} stations. Give no more faults.")
    run_demo(FieldJob(speed, faults), out, headless=headless)
