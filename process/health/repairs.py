"""Guesses at what is wrong with a station. Each is scored by how well it mends the coherency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from process.geometry import Pairs
from process.health.trial import Bench, Explanation
from process.spac.templates import TEMPLATE_AZIMUTHS_RAD
from process.spac.weighting import hermitian
from stream.arrays import Floats

# Smoothing over frequency blurs longer offsets away. They are found from the windows instead.
_LONGEST_OFFSET_S = 1.0
_OFFSET_STEP_S = 0.002
# Uneven ground delays a station by a few milliseconds, and by more on a wider array.
_LEAST_OFFSET_S = 0.008
# A tape measure's error is less than this share of the spacing, and so is the ground's.
_LEAST_MOVE_SPACINGS = 0.15
_SEARCH_POINTS = 25


@dataclass(frozen=True)
class Repair:
    kind: str
    stations: tuple[int, ...]
    explanation: Explanation
    parameter_count: int = 0
    offset_s: float = 0.0
    move_m: tuple[float, float] = (0.0, 0.0)


def reversals(bench: Bench, suspects: Sequence[int]) -> Iterator[Repair]:
    groups: list[tuple[int, ...]] = [(station,) for station in suspects]
    if (minority := _opposed_minority(bench)) and minority not in groups:
        groups.append(minority)
    if not groups:
        return
    signs = np.array(
        [np.where(bench.pairs.incidence[:, g].sum(axis=1) == 1, -1, 1) for g in groups]
    )
    explanations = bench.explain(bench.values * signs[:, np.newaxis])
    for group, explanation in zip(groups, explanations, strict=True):
        yield Repair("reversed_polarity", group, explanation)


def _opposed_minority(bench: Bench) -> tuple[int, ...]:
    """At the longest wavelengths all sensors move together, so the reversed ones stand out."""
    rows = np.flatnonzero(bench.has_signal)[:3]
    matrix = hermitian(bench.pairs, bench.values[rows], 0).real.sum(axis=0)
    leading = np.linalg.eigh(matrix)[1][bench.pairs.stations, -1]
    sides = (bench.pairs.stations[leading < 0], bench.pairs.stations[leading >= 0])
    return tuple(min(sides, key=len).tolist())


def swaps(bench: Bench, couples: Sequence[tuple[int, int]]) -> Iterator[Repair]:
    pairs = bench.pairs
    if not couples:
        return
    matrix = hermitian(pairs, bench.values, 1)
    trials = []
    for one, other in couples:
        order = np.arange(len(pairs.positions_m))
        order[[one, other]] = other, one
        trials.append(matrix[:, order[pairs.first], order[pairs.second]])
    for couple, explanation in zip(couples, bench.explain(np.array(trials)), strict=True):
        yield Repair("misplaced", couple, explanation)


def clock_offset(bench: Bench, station: int, without: Explanation) -> Iterator[Repair]:
    """A clock ahead by τ multiplies the spectrum by exp(−2πifτ). The others predict it at τ = 0."""
    offset_s = best_offset_s(bench, station, without)
    if abs(offset_s) < _LEAST_OFFSET_S:
        return
    mended = bench.with_factor(station, np.exp(2j * np.pi * bench.frequencies_hz * offset_s))
    explanation = bench.explain(mended[np.newaxis])[0]
    # The whole array, mended, predicts better than the others alone did.
    offset_s = best_offset_s(bench, station, explanation)
    if abs(offset_s) >= _LEAST_OFFSET_S:
        yield Repair("clock_offset", (station,), explanation, 1, offset_s=offset_s)


def best_offset_s(bench: Bench, station: int, explanation: Explanation) -> float:
    rows = bench.telling(explanation.wavenumbers)
    expected = bench.of_station(explanation.modelled, station)
    products = (bench.of_station(bench.values, station) * expected.conj()).sum(axis=1)[rows]
    offsets_s = np.arange(-_LONGEST_OFFSET_S, _LONGEST_OFFSET_S, _OFFSET_STEP_S)
    turns = np.outer(offsets_s, bench.frequencies_hz[rows])
    agreement = (np.exp(2j * np.pi * turns) @ products).real
    return round(float(offsets_s[agreement.argmax()]), 3) if rows.any() else 0.0


def move(bench: Bench, station: int, without: Explanation) -> Iterator[Repair]:
    """Search for the place where the others' wavefield best predicts this station's coherency."""
    pairs = bench.pairs
    others = pairs.among(np.arange(len(pairs.positions_m)) != station)
    centre_m = pairs.positions_m[others.stations].mean(axis=0)
    reach_m = 1.3 * others.aperture_m
    for _ in range(2):
        centre_m = _best_place_m(bench, station, without, centre_m, reach_m)
        reach_m *= 3 / _SEARCH_POINTS
    # The whole array, mended, predicts better than the others alone did.
    for mending in (True, False):
        east_m, north_m = centre_m - pairs.positions_m[station]
        if np.hypot(east_m, north_m) < _LEAST_MOVE_SPACINGS * pairs.spacing_m:
            return
        positions_m = pairs.positions_m.copy()
        positions_m[station] = centre_m
        moved = Pairs(positions_m, pairs.indices)
        explanation = bench.explain(bench.values[np.newaxis], pairs=moved)[0]
        if mending:
            centre_m = _best_place_m(bench, station, explanation, centre_m, pairs.spacing_m / 3)
    yield Repair("misplaced", (station,), explanation, 2, move_m=(float(east_m), float(north_m)))


def _best_place_m(
    bench: Bench, station: int, without: Explanation, centre_m: Floats, reach_m: float
) -> Floats:
    pairs = bench.pairs
    touching = pairs.touching(station)
    partners_m = pairs.positions_m[(pairs.first + pairs.second - station)[touching]]
    steps_m = np.linspace(-reach_m, reach_m, _SEARCH_POINTS)
    # Waves too short for the grid would fall between its points.
    rows = bench.telling(without.wavenumbers) & (
        without.wavenumbers * (steps_m[1] - steps_m[0]) < 1.5
    )
    towards = np.array([np.sin(TEMPLATE_AZIMUTHS_RAD), np.cos(TEMPLATE_AZIMUTHS_RAD)])
    misfit = np.zeros((_SEARCH_POINTS, _SEARCH_POINTS))
    observed = bench.of_station(bench.values, station)[rows]
    for wavenumber, sources, values in zip(
        without.wavenumbers[rows], without.sources[rows], observed, strict=True
    ):
        east, north = np.exp(1j * wavenumber * steps_m[:, np.newaxis] * towards[:, np.newaxis])
        partners = sources * np.exp(1j * wavenumber * (centre_m - partners_m) @ towards)
        expected = (partners[:, np.newaxis] * east) @ north.T
        misfit += (np.abs(expected - values[:, np.newaxis, np.newaxis]) ** 2).sum(axis=0)
    best: Floats = centre_m + steps_m[list(np.unravel_index(misfit.argmin(), misfit.shape))]
    return best
