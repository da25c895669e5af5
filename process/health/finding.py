"""A fault found from the coherency, and what the crew is told about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import atan2, degrees, hypot
from typing import Self

from msgspec import structs

from process.geometry import rough_m
from process.health.alerts import SETTLING_ADVICE
from process.health.near_source import NearSource
from process.health.repairs import Repair
from stream.result import Alert

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


@dataclass(frozen=True)
class Finding:
    kind: str
    stations: tuple[int, ...]
    """Those to leave out. Empty where the whole array is affected."""
    alerts: tuple[Alert, ...]
    """Empty while the finding is provisional."""
    spoils_curve: bool = False
    """It affects the whole array too much for a PACK UP."""

    def is_among(self, others: Sequence[Self]) -> bool:
        return any((self.kind, self.stations) == (other.kind, other.stations) for other in others)


def of_repair(repair: Repair, names: Sequence[str]) -> Finding:
    if repair.kind == "clock_offset":
        return of_clock(repair.stations[0], repair.offset_s, names)
    if repair.kind == "reversed_polarity":
        advice = "has reversed polarity. Swap its two signal wires, or turn it the right way up."
    elif len(repair.stations) == 2:
        one, other = (names[station] for station in repair.stations)
        advice = f"seems to be in another's place: are {one} and {other} swapped? Check both."
    else:
        east_m, north_m = repair.move_m
        advice = (
            f"seems to stand about {rough_m(hypot(east_m, north_m))} to the "
            f"{_compass(degrees(atan2(east_m, north_m)))} of its coordinates. Measure it again."
        )
    return _finding(repair.kind, repair.stations, advice, names)


def with_rival(best: Finding, rival: Finding, names: Sequence[str]) -> Finding:
    if not rival.stations:
        return best
    others = " and ".join(names[station] for station in rival.stations)
    more = f" If all is well there, check {others}."
    alerts = tuple(structs.replace(alert, message=alert.message + more) for alert in best.alerts)
    return replace(best, alerts=alerts)


def of_clock(station: int, offset_s: float, names: Sequence[str]) -> Finding:
    size = f"{abs(offset_s):.2f} s" if abs(offset_s) >= 1 else f"{1000 * abs(offset_s):.0f} ms"
    message = (
        f"{names[station]} has a clock {size} {'ahead of' if offset_s > 0 else 'behind'} the "
        "others. Check its GPS lock, and that its sensor is of the same type."
    )
    alert = Alert("clock_offset", names[station], message, round(offset_s, 3))
    return Finding("clock_offset", (station,), (alert,))


def of_dead(station: int, names: Sequence[str]) -> Finding:
    advice = (
        "records none of the ground motion that the others do. Check its cable, that its mass "
        "is unlocked, and its clock."
    )
    return _finding("dead", (station,), advice, names)


def of_noisy(station: int, names: Sequence[str]) -> Finding:
    advice = "is noisy or badly coupled. Plant it again, firmly, and shield it from wind."
    return _finding("noisy", (station,), advice, names)


def of_settling(station: int, names: Sequence[str]) -> Finding:
    return _finding("settling", (station,), SETTLING_ADVICE, names)


def of_near_source(source: NearSource) -> Finding:
    message = (
        f"A source about {rough_m(source.distance_m)} to the {_compass(source.azimuth_deg)} of the "
        "array's middle sends curved waves, which bias the curve. Stop it, or move the array "
        "away; a hexagon bears it better than a triangle."
    )
    return Finding("near_source", (), (Alert("near_source", None, message),), source.is_harmful)


def of_pick_up(share: float) -> Finding:
    message = (
        f"About {share:.0%} of the signal is the same on all sensors at once: electrical pick-up. "
        "Look for a shared power supply, earth loop or cable run."
    )
    return Finding("common_mode", (), (Alert("common_mode", None, message),), spoils_curve=True)


def _finding(kind: str, stations: tuple[int, ...], advice: str, names: Sequence[str]) -> Finding:
    alerts = (Alert(kind, names[station], f"{names[station]} {advice}") for station in stations)
    return Finding(kind, stations, tuple(alerts))


def _compass(azimuth_deg: float) -> str:
    return _COMPASS[round(azimuth_deg / 45) % len(_COMPASS)]
