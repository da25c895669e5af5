"""Alerts that follow from a station's own windows and clock."""

from collections.abc import Mapping, Sequence

from process.station import Outcome, Station
from stream.result import Alert

# One bad window is life in the field. A third of them is a fault.
_LEAST_BAD_WINDOWS = 4
# A fault is over once this many windows in a row are free of it.
_CLEAN_WINDOWS = 4
# Transients are common, and worth a walk only when they take most of the data.
_LEAST_TRANSIENT_WINDOWS = 10
# Makers differ in what they report, but all put an unlocked clock in the lower half.
_LEAST_TIMING_QUALITY = 50

SETTLING_ADVICE = "is still settling. Wait; after ten minutes, level it and shade it from the sun."
_WINDOW_FAULTS = {
    Outcome.FLAT: ("dead", "gives a flat line. Check its cable and power, and unlock the mass."),
    Outcome.CLIPPED: (
        "clipped",
        "is clipping. Lower its gain, or level the sensor and centre the mass.",
    ),
    Outcome.SETTLING: ("settling", SETTLING_ADVICE),
    Outcome.GAP: ("gaps", "has gaps in its data. Check its cable, radio link and battery."),
    Outcome.ABSENT: ("no_data", "is giving no vertical data. Check its power and its link."),
    Outcome.TRANSIENT: (
        "noisy",
        "is being shaken by something next to it. Keep people away, and tie down loose cable.",
    ),
}


def window_alert(station: Station) -> Alert | None:
    outcomes = list(station.outcomes)
    if (
        Outcome.GAP in outcomes
        and outcomes[-_CLEAN_WINDOWS:].count(Outcome.ABSENT) < _CLEAN_WINDOWS
    ):
        outcomes = [Outcome.GAP if o is Outcome.ABSENT else o for o in outcomes]
    for outcome, (kind, advice) in _WINDOW_FAULTS.items():
        least = _LEAST_TRANSIENT_WINDOWS if outcome is Outcome.TRANSIENT else _LEAST_BAD_WINDOWS
        if outcomes.count(outcome) >= least and outcome in outcomes[-_CLEAN_WINDOWS:]:
            return Alert(kind, station.name, f"{station.name} {advice}")
    return None


def has_lock(station: Station) -> bool:
    return (station.timing_quality or 0) >= _LEAST_TIMING_QUALITY


def has_lost_lock(station: Station, stations: Sequence[Station]) -> bool:
    """Converters write a quality of 0 for unknown, so low counts only where high has been seen."""
    meaningful = any(other.best_timing_quality >= _LEAST_TIMING_QUALITY for other in stations)
    return meaningful and station.timing_quality is not None and not has_lock(station)


def lock_alert(station: Station) -> Alert:
    message = (
        f"{station.name} has no GPS lock, so its clock may drift. Give its antenna a clear view "
        "of the sky."
    )
    return Alert("gps_lock", station.name, message)


def out_of_step(names: Sequence[str], host_clocks: Mapping[str, str]) -> list[str]:
    """The stations whose clock the array does not share."""
    host_timed = [name for name in names if name in host_clocks]
    others = [name for name in names if name not in host_clocks]
    one_adc = len({host_clocks[name] for name in host_timed}) == 1
    return others if one_adc and len(host_timed) > len(others) else host_timed


def out_of_step_alert(names: Sequence[str]) -> Alert:
    message = (
        f"{', '.join(names)} cannot be timed against the other stations, because an ADC takes its "
        "time from this computer. The samples are archived and serve for H/V, but not for the "
        "array. Use GPS-timed digitisers, or one ADC for all sensors."
    )
    return Alert("host_timed", None, message)
