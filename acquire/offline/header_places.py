"""Positions from the waveform files' own headers, for when no coordinates file is given."""

import numpy as np

from acquire.coordinates.places import Places
from drivers.files.recording import Recording
from drivers.files.sac import SAC_HEADERS
from drivers.files.wording import listed
from stream.errors import InputError

# No array spans this many degrees, so such numbers in stla and stlo are metres.
_WIDEST_IN_DEGREES = 2.0


def header_places(recording: Recording) -> Places:
    east_north: dict[str, tuple[float, float]] = {}
    for file in recording.files:
        for station, place in file.places.items():
            if east_north.setdefault(station, place) != place:
                raise InputError(
                    f"{recording.origin}: the headers put {station} in two places. "
                    "Give the files of one set-up, or the positions with --coords FILE."
                )
    missing = [station for station in recording.stations if station not in east_north]
    if missing or len(set(east_north.values())) == 1:
        raise InputError(
            f"{recording.origin}: no coordinates for {listed(missing or recording.stations)}. "
            "Give --coords FILE, with the columns station,x_m,y_m."
        )
    header = next(file.places_header for file in recording.files if file.places)
    values = np.array(list(east_north.values()))
    spread = np.abs((values - values[0] + 180) % 360 - 180).max()
    is_sac = header == SAC_HEADERS
    geographic = bool(
        is_sac and (np.abs(values) <= (360, 90)).all() and spread < _WIDEST_IN_DEGREES
    )
    units = "longitude and latitude" if geographic else "east and north, in metres,"
    return Places(
        origin=recording.origin,
        understood=f"{units} from the headers' {header}",
        geographic=geographic,
        east_north=east_north,
        step=float(np.spacing(np.float32(np.abs(values).max()))) if is_sac else 0.0,
    )
