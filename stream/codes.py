"""What the codes in a channel name, ``NET.STA.LOC.CHA``, say about its sensor."""

from typing import Literal

Component = Literal["vertical", "first_horizontal", "second_horizontal"]

_COMPONENTS: dict[str, Component] = {
    "Z": "vertical",
    "3": "vertical",
    "N": "first_horizontal",
    "1": "first_horizontal",
    "Y": "first_horizontal",
    "E": "second_horizontal",
    "2": "second_horizontal",
    "X": "second_horizontal",
}
# SEED instrument codes that measure ground motion, the most sensitive first. Other codes
# (M for mass position, C for the clock) are state of health.
GROUND_MOTION_INSTRUMENTS = "HPLNGXY"


def station_of(channel: str) -> str:
    """``XX.S1..HHZ`` gives ``XX.S1``; without a network it gives ``S1``."""
    network, station, _location, _code = channel.split(".")
    return f"{network}.{station}" if network else station


def component_of(channel: str) -> Component | None:
    """The direction that a channel measures, or None where it is not ground motion."""
    code = channel.rpartition(".")[2].upper()
    if len(code) == 3 and code[1] not in GROUND_MOTION_INSTRUMENTS:
        return None
    return _COMPONENTS.get(code[-1:])
