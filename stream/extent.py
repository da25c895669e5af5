"""When a recording starts and ends, leaving out samples with stray time stamps.

A digitiser without GPS may stamp a record 1970, and a damaged header may say 2099. The live run
and ``process`` both ask here, so that they agree on which samples belong.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from stream.block import NS_PER_S
from stream.codes import component_of

# Slower channels hold nothing in any band that an array surveys, and their records come late.
_LEAST_RATE_HZ = 2.0
# A silence of all stations for this long parts one stretch of recording from the next.
_PAUSE_NS = 120 * NS_PER_S
# Longer than one record, so a lone station's stretch of this length is more than a bad header.
_LONE_STRETCH_NS = 90 * NS_PER_S
# No survey pauses for a year, whereas clocks without GPS are out by many.
_FURTHEST_NS = 365 * 86_400 * NS_PER_S


@dataclass
class _Stretch:
    start_ns: int
    end_ns: int
    recorded_ns: int = 0
    stations: set[str] = field(default_factory=set)


def is_motion(channel: str, sample_rate_hz: float) -> bool:
    """Whether a channel can add to a result, and so counts towards the extent."""
    return sample_rate_hz >= _LEAST_RATE_HZ and component_of(channel) is not None


def run_extent(spans: Mapping[str, Iterable[tuple[int, int]]]) -> tuple[int, int] | None:
    """The first and last time of the recording, from each station's spans of samples.

    The stretch with the most data is the recording. Another belongs to it where two of the same
    stations vouch for its time, or, with a single station, where it is long enough.
    """
    stretches = _stretches(spans)
    if not stretches:
        return None
    main = max(stretches, key=lambda stretch: stretch.recorded_ns)
    kept = [stretch for stretch in stretches if stretch is main or _belongs(stretch, main)]
    return kept[0].start_ns, kept[-1].end_ns


def _stretches(spans: Mapping[str, Iterable[tuple[int, int]]]) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    in_order = sorted((*span, station) for station, held in spans.items() for span in held)
    for start_ns, end_ns, station in in_order:
        if not stretches or start_ns - stretches[-1].end_ns > _PAUSE_NS:
            stretches.append(_Stretch(start_ns, end_ns))
        stretch = stretches[-1]
        stretch.end_ns = max(stretch.end_ns, end_ns)
        stretch.recorded_ns += end_ns - start_ns
        stretch.stations.add(station)
    return stretches


def _belongs(stretch: _Stretch, main: _Stretch) -> bool:
    if max(stretch.start_ns - main.end_ns, main.start_ns - stretch.end_ns) > _FURTHEST_NS:
        return False
    witnesses = len(stretch.stations & main.stations)
    if len(main.stations) > 1:
        return witnesses > 1
    return witnesses == 1 and stretch.end_ns - stretch.start_ns >= _LONE_STRETCH_NS
