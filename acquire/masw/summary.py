"""A MASW result in plain lines."""

from acquire.console import table
from stream.masw import Masw, Section
from tui.wording import figure

_EVERY_NTH_POINT = 4
_SECTION_COLUMNS = 6


def lines(masw: Masw) -> list[str]:
    text = [
        f"Source at {point.source_m:g} m: {len(point.files)} shot{'s' * (len(point.files) > 1)}, "
        f"{point.receiver_count} geophones from {point.first_receiver_m:g} "
        f"to {point.last_receiver_m:g} m"
        for point in masw.shot_points
    ]
    limits = f"wavelengths of {masw.shortest_wavelength_m:.3g} to {masw.longest_wavelength_m:.3g} m"
    picks = [point for point in masw.dispersion if point.resolved]
    if not picks:
        return [*text, f"Nothing is resolved. The line can see {limits}."]
    rows = (
        (f"{p.frequency_hz:.1f}", f"{p.velocity_m_s:.0f}", f"{p.low_m_s:.0f} to {p.high_m_s:.0f}")
        for p in picks[::_EVERY_NTH_POINT]
    )
    return [
        *text,
        f"Resolved from {picks[0].frequency_hz:.1f} to {picks[-1].frequency_hz:.1f} Hz. "
        f"The line can see {limits}.",
        "",
        *table(("Hz", "m/s", "95% interval"), rows),
        *_section_lines(masw.section),
    ]


def _section_lines(section: Section) -> list[str]:
    if not section.midpoints_m:
        return []
    step = max(len(section.frequencies_hz) // _SECTION_COLUMNS, 1)
    shown = slice(step // 2, None, step)
    heads = ("m", *(f"{frequency_hz:.1f} Hz" for frequency_hz in section.frequencies_hz[shown]))
    rows = (
        (f"{midpoint_m:.1f}", *map(figure, row[shown]))
        for midpoint_m, row in zip(section.midpoints_m, section.velocity_m_s, strict=True)
    )
    return ["", "Velocity along the line, m/s", *table(heads, rows)]
