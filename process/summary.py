"""A run's state as a Result."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from math import log10

import numpy as np
from msgspec.structs import replace

from process.analysis import Analysis
from process.opinions.array import array_opinions
from process.opinions.hv import site_remarks
from process.run import Run
from process.spac import fields
from process.spac.curve import Curve
from process.spectra.grid import Grid
from process.spectra.sums import CrossSums
from process.station import Station
from process.verdict.goal import rows_in
from process.verdict.wording import verdict
from stream.block import NS_PER_S
from stream.result import FieldNote, Result, StationSummary
from stream.settings import Change, LeaveOut, Note, Retarget, Settings, TakeBack

# A spectrum for the eye needs only every so many of the grid's frequencies.
_SPECTRUM_STRIDE = 2
# A few minutes may fail to confirm a curve by chance.
_UNCONFIRMED_S = 180.0

_ONE_RING_REMARK = (
    "All pairs have one separation, so noise cannot be told from velocity: the curve assumes a "
    "coherent fraction near 0.9, and its intervals allow for that."
)


def summarise(run: Run, settings: Settings, changes: Sequence[Change]) -> Result:
    present = run.present()
    analysis, curve = present.analysis, present.curve
    since_s = run.elapsed_s - run.judge.latest.elapsed_s if run.judge.latest else 0.0
    hv = tuple(
        station.hv.summary(station.name)
        for station, out in zip(run.tally.stations, run.tally.left_out, strict=True)
        if station.hv and not out
    )
    result = Result(
        name=settings.name,
        start_time=_iso_time(run.start_ns) if run.start_ns else None,
        elapsed_s=run.elapsed_s,
        verdict=run.single_verdict
        or verdict(run.judge, run.goal, curve, run.health.alerts, since_s),
        alerts=run.health.alerts,
        history=run.history.entries,
        past_alerts=tuple(run.health.past_alerts),
        notes=tuple(_note(change, run.start_ns or change.time_ns) for change in changes),
        layout=run.tally.pairs.layout if run.tally.pairs.aperture_m else None,
        stations=tuple(_stations(run, present.spans, settings)),
        spectrum_frequencies_hz=tuple(
            run.grid.frequencies_hz[::_SPECTRUM_STRIDE].round(4).tolist()
        ),
        hv=hv,
        remarks=(*_unused_data_remark(present.unused_s), *site_remarks(hv)),
    )
    return _with_curve(result, analysis, curve, run.tally.names) if analysis and curve else result


def _unused_data_remark(unused_s: float) -> tuple[str, ...]:
    if unused_s < _UNCONFIRMED_S:
        return ()
    return (
        f"The last {unused_s / 60:.0f} minutes do not confirm the curve that earned PACK UP, and "
        "are left out. If the sensors were moved, start a new set-up.",
    )


def _with_curve(result: Result, analysis: Analysis, curve: Curve, names: Sequence[str]) -> Result:
    dispersion, rings = fields.dispersion_points(curve), fields.rings(curve)
    opinions = array_opinions(
        fields.as_matrix(analysis.every_pair(curve), names), dispersion, rings
    )
    rows = curve.resolved
    if (
        result.verdict.band_hz
        and (rows & rows_in(result.verdict.band_hz, curve.frequencies_hz)).any()
    ):
        rows = rows & rows_in(result.verdict.band_hz, curve.frequencies_hz)
    one_ring = (_ONE_RING_REMARK,) if len(rings) == 1 else ()
    return replace(
        result,
        dispersion=dispersion,
        layout=analysis.pairs.layout,
        rings=rings,
        directions=fields.directions(curve, rows),
        fk=opinions.fk,
        cca=opinions.cca,
        zero_crossings=opinions.zero_crossings,
        vs30=opinions.vs30,
        remarks=(*one_ring, *opinions.remarks, *result.remarks),
    )


def _stations(run: Run, spans: Sequence[CrossSums], settings: Settings) -> Iterator[StationSummary]:
    tally = run.tally
    counts = sum((span.window_counts for span in spans), np.zeros(len(tally.pairs)))
    faulty = {alert.station for alert in run.health.alerts if alert.kind != "gps_lock"}
    for index, station in enumerate(tally.stations):
        used = counts[tally.pairs.touching(index)].max() if len(counts) else station.used_count
        used_share = 0.0 if tally.left_out[index] else float(used) / max(tally.window_count, 1)
        yield StationSummary(
            station=station.name,
            x_m=settings.positions[station.name].x_m,
            y_m=settings.positions[station.name].y_m,
            in_use=used_share > 0 and station.name not in faulty,
            left_out=bool(tally.left_out[index]),
            used_share=round(used_share, 3),
            rms_counts=None if station.rms_counts is None else float(f"{station.rms_counts:.4g}"),
            gap_count=station.gap_count,
            timing=run.health.timing(station, tally.stations),
            recorded_s=tuple(
                (_elapsed_s(start_ns, run.start_ns), _elapsed_s(end_ns, run.start_ns))
                for start_ns, end_ns in station.recorded_ns
            ),
            spectrum_db=_spectrum_db(station, run.grid),
        )


def _spectrum_db(station: Station, grid: Grid) -> tuple[float | None, ...]:
    if station.cell_power is None or not station.sample_rate_hz:
        return ()
    power = grid.smoothing @ station.cell_power
    power[grid.frequency_count(station.sample_rate_hz) :] = 0
    shown = power[::_SPECTRUM_STRIDE].tolist()
    return tuple(round(10 * log10(value), 1) if value > 0 else None for value in shown)


def _note(change: Change, start_ns: int) -> FieldNote:
    match change:
        case Note():
            text = change.text
        case LeaveOut():
            text = f"Left {change.station} out."
        case TakeBack():
            text = f"Took {change.station} back."
        case Retarget(target=target):
            goal = "the layout's own band"
            if target.band_hz:
                goal = f"{target.band_hz[0]:g} to {target.band_hz[1]:g} Hz"
            elif target.depth_m:
                goal = f"{target.depth_m:g} m depth"
            text = f"Changed the target to {goal}, within {100 * target.precision:g}%."
    return FieldNote(_elapsed_s(change.time_ns, start_ns), _iso_time(change.time_ns), text)


def _elapsed_s(time_ns: int, start_ns: int) -> float:
    return round(max(time_ns - start_ns, 0) / NS_PER_S, 2)


def _iso_time(time_ns: int) -> str:
    time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(time_ns / NS_PER_S))
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")
