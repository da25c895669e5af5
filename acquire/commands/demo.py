"""``spacwatch demo``."""

from pathlib import Path
from typing import Annotated, get_args

import typer

from stream.errors import InputError

_SPEED_LIMITS = (0.1, 10_000.0)
_MOST_FAULTS = 5


def demo(
    speed: Annotated[
        float, typer.Option(metavar="N", help="Seconds of data in each second.")
    ] = 12.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder.  [default: spacwatch-demo]"),
    ] = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Log plain lines, and end at PACK UP.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="Stage a fault, such as reversed_polarity or dropped_link. May be repeated.",
        ),
    ] = None,
) -> None:
    """Run a simulated survey, with no instrument needed."""
    from acquire.live.demo import run_demo
    from acquire.live.jobs import FieldJob, LinkFault
    from drivers.simulated.faults import FaultKind

    low, high = _SPEED_LIMITS
    if not low <= speed <= high:
        raise InputError(f"--speed {speed:g} cannot be used. Give from {low:g} to {high:g}.")
    kinds = {kind: kind for kind in (*get_args(FaultKind), *get_args(LinkFault))}
    for name in fault or ():
        if name not in kinds:
            raise InputError(f"--fault {name!r} is not known. Give one of {', '.join(kinds)}.")
    faults = tuple(kinds[name] for name in dict.fromkeys(fault or ()))
    if len(faults) > _MOST_FAULTS:
        raise InputError(f"--fault: the demo has {_MOST_FAULTS} stations. Give no more faults.")
    run_demo(FieldJob(speed, faults), out, headless=headless)
