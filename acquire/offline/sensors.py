"""Several vertical sensors under one station code, as a multichannel recorder gives them."""

from collections import Counter
from dataclasses import replace

from acquire.coordinates.match import name_parts
from acquire.coordinates.places import Places
from drivers.files.recording import Recording
from stream.codes import component_of, station_of


def split_by_places(recording: Recording, places: Places) -> tuple[Recording, Places]:
    """Make a station of each sensor that the coordinates name by its location or channel code.

    ``XX.ARR.01.HHZ`` may be named ``XX.ARR.01``, ``ARR.01`` or ``01``. A row that names a channel,
    such as ``XX.ARR..EH2``, declares it to be a vertical sensor whatever its code.
    """
    by_parts = {tuple(name_parts(name)): name for name in places.east_north}
    channel_counts = Counter(map(station_of, recording.channels))
    several = len(channel_counts) > 1
    channels: dict[str, str | None] = {}
    names: dict[str, str] = {}
    for channel in recording.channels:
        network, station, location, code = channel.split(".")
        whole = len(recording.verticals(station_of(channel))) == 1
        if name := _named(by_parts, several, network, station, location, code):
            if not (whole and component_of(channel) == "vertical"):
                new = f"{network}.{station}_{location}{code}..Z"
                channels[channel], names[name] = new, station_of(new)
        elif location and (name := _named(by_parts, several, network, station, location)):
            new = f"{network}.{station}_{location}..{code}"
            channels[channel], names[name] = new, station_of(new)
    # Once a station is split, what is left of it has no position, unless a row gives it one.
    east_north = {names.get(name, name): place for name, place in places.east_north.items()}
    renamed = recording.renamed(channels)
    split = {station_of(channel) for channel in channels}
    leftovers = [
        channel
        for channel in renamed.channels
        if station_of(channel) in split and not renamed.verticals(station_of(channel))
    ]
    return renamed.renamed(dict.fromkeys(leftovers)), replace(places, east_north=east_north)


def split_by_location(recording: Recording) -> Recording:
    """Make a station of each location code, where a station has verticals at several."""
    channels = {}
    for station in recording.stations:
        verticals = recording.verticals(station)
        if len({channel.split(".")[2] for channel in verticals}) > 1:
            for channel in verticals:
                network, code, location, component = channel.split(".")
                channels[channel] = f"{network}.{code}_{location}..{component}"
    return recording.renamed(channels)


def _named(by_parts: dict[tuple[str, ...], str], several: bool, *codes: str) -> str | None:
    """The row that gives these codes, with or without the network, or for one station the last."""
    _, station, *rest = codes
    forms = [codes, (station, *rest), *([] if several else [rest])]
    found = (by_parts.get(tuple(name_parts(".".join(form)))) for form in forms)
    return next(filter(None, found), None)
