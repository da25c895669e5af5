"""Weighs the rival explanations of coherency that plane waves do not fit."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from process.health import finding, repairs
from process.health.evidence import Evidence
from process.health.finding import Finding
from process.health.isolation import isolated_stations, long_offset_s, signal_share, weakened_misfit
from process.health.near_source import near_source
from process.health.pick_up import pick_up
from process.health.trial import Bench, Explanation
from process.spac.templates import TEMPLATE_ERROR
from stream.arrays import Flags, Floats

# Leaving one out of three leaves a single pair, which any wavefield fits.
LEAST_TO_DIAGNOSE = 3
_MOST_SUSPECTS = 7
_MOST_CULPRITS = 3
# An explanation must lower −ln(likelihood) by this much. Chance and uneven ground give about 5.
_LEAST_EVIDENCE = 15.0
# Small gains add up over many frequencies, so they count in full only from this factor in misfit.
_FULL_FACTOR = 1.4
# Each number that an explanation is free to tune must earn this much more.
_EVIDENCE_PER_PARAMETER = 4.0
# A standing fault needs only this share of that, so that it does not come and go.
_HYSTERESIS = 0.6
# A regular layout can be mended in two ways that mirror each other. This near, both are named.
_TIE = 0.7
# A station with less than this share of its due coherency has more noise than signal.
_NOISY_SHARE = 0.7
# An isolated station this much louder than the rest is drowned, and not dead.
_DROWNED_RMS_RATIO = 2.0
_LEAST_COMMON_SHARE = 0.1
# A shorter lag could be the waves' own travel time.
_LEAST_LONG_OFFSET_S = 0.4

_Scored = tuple[float, Finding]


class Inquiry:
    def __init__(self, evidence: Evidence, earlier: Sequence[Finding]) -> None:
        self._evidence = evidence
        self._earlier = earlier
        self._bench = Bench(evidence.coherency())

    def isolated(self) -> list[Finding]:
        evidence = self._evidence
        typical_counts = np.median(evidence.rms_counts[evidence.pairs.stations])
        loud = evidence.rms_counts > _DROWNED_RMS_RATIO * typical_counts
        return [
            self._weak(station, finding.of_noisy if loud[station] else finding.of_dead)
            for station in isolated_stations(self._bench)
        ]

    @cached_property
    def suspicions(self) -> Floats:
        """For each station in use, its misfit over what scatter and the templates account for."""
        bench = self._bench
        rows = bench.telling(bench.as_recorded.wavenumbers)
        rows = rows if rows.any() else bench.has_signal
        if not rows.any():
            return np.zeros(len(bench.pairs.stations))
        incidence = bench.pairs.incidence[:, bench.pairs.stations]
        misfit = np.abs(bench.values - bench.as_recorded.modelled)[rows] ** 2 @ incidence
        normal = (bench.variances + TEMPLATE_ERROR * np.abs(bench.values) ** 2)[rows] @ incidence
        suspicions: Floats = (misfit / normal).mean(axis=0)
        return suspicions

    def best_explanation(self) -> Finding | None:
        bench = self._bench
        suspects = bench.pairs.stations[np.argsort(-self.suspicions)[:_MOST_SUSPECTS]].tolist()
        scored = list(self._surroundings())
        if len(bench.pairs.stations) > LEAST_TO_DIAGNOSE:
            culprits = self._culprits(suspects)
            for station, without in culprits.items():
                scored += self._of_one_station(station, without)
            couples = list(combinations(sorted(suspects), 2))
            # In a small array, leaving out one of two faulty stations does not mend the rest.
            if len(bench.pairs.stations) > _MOST_SUSPECTS:
                couples = [couple for couple in couples if set(couple) & set(list(culprits)[:1])]
                suspects = list(culprits)
            scored += self._repairs(repairs.swaps(bench, couples))
        scored += self._repairs(repairs.reversals(bench, suspects))
        score, best = max(scored, key=lambda each: each[0], default=(0.0, None))
        if best is None or not score:
            return None
        # Moving one station of a small array can mimic a curved front. The reverse is a fluke.
        near = (f for other, f in scored if f.kind == "near_source" and other >= _TIE * score)
        best = next(near, best)
        rivals = [
            found
            for other, found in scored
            if other >= _TIE * score and found.stations != best.stations
        ]
        return finding.with_rival(best, rivals[0], self._evidence.names) if rivals else best

    def _culprits(self, suspects: Sequence[int]) -> dict[int, Explanation]:
        """Those without which the rest fit markedly better, each with that fit."""
        bench = self._bench
        weights = np.array([bench.weights * ~bench.pairs.touching(s) for s in suspects])
        ranked = []
        for station, kept, without in zip(
            suspects, weights, bench.explain(bench.values[np.newaxis], weights), strict=True
        ):
            rows = bench.telling(without.wavenumbers) | bench.telling(bench.as_recorded.wavenumbers)
            at_best = without.misfit * bench.weights.sum() / kept.sum()
            evidence, _ = bench.improvement(bench.as_recorded.misfit, at_best, rows)
            if evidence >= _LEAST_EVIDENCE:
                ranked.append((evidence, station, without))
        ranked.sort(key=lambda each: -each[0])
        return {station: without for _, station, without in ranked[:_MOST_CULPRITS]}

    def _of_one_station(self, station: int, without: Explanation) -> Iterator[_Scored]:
        bench = self._bench
        yield from self._repairs(repairs.clock_offset(bench, station, without))
        yield from self._repairs(repairs.move(bench, station, without))
        standing = any(found.stations == (station,) for found in self._earlier)
        if signal_share(bench, station, without) < _NOISY_SHARE ** (_HYSTERESIS if standing else 1):
            found = self._weak(station, finding.of_noisy)
            rows = bench.telling(without.wavenumbers) | bench.telling(bench.as_recorded.wavenumbers)
            after = weakened_misfit(bench, station, without)
            if found.kind == "clock_offset":  # The correlation has shown it outright.
                yield np.inf, found
            yield self._score(found, bench.as_recorded.misfit, after, rows, 2), found

    def _repairs(self, tried: Iterator[repairs.Repair]) -> Iterator[_Scored]:
        bench = self._bench
        for repair in tried:
            found = finding.of_repair(repair, self._evidence.names)
            rows = bench.telling(repair.explanation.wavenumbers) | bench.telling(
                bench.as_recorded.wavenumbers
            )
            before, after = bench.as_recorded.misfit, repair.explanation.misfit
            yield self._score(found, before, after, rows, repair.parameter_count), found

    def _surroundings(self) -> Iterator[_Scored]:
        bench = self._bench
        before = bench.as_recorded.misfit
        if source := near_source(bench):
            found = finding.of_near_source(source)
            rows = bench.telling(source.wavenumbers) | bench.telling(bench.as_recorded.wavenumbers)
            if self._score(found, source.far_misfit, source.misfit, rows, 0):
                yield self._score(found, before, source.misfit, rows, 0), found
        common = pick_up(bench)
        if common.share >= _LEAST_COMMON_SHARE:
            found = finding.of_pick_up(common.share)
            yield self._score(found, before, common.misfit, bench.has_signal, 4), found

    def _score(
        self, found: Finding, before: Floats, after: Floats, rows: Flags, parameter_count: int
    ) -> float:
        """The evidence for a finding, or 0 where it is not enough. A standing one wins ties."""
        evidence, factor = self._bench.improvement(before, after, rows)
        evidence -= _EVIDENCE_PER_PARAMETER * parameter_count
        ease = _HYSTERESIS if found.is_among(self._earlier) else 1.0
        evidence *= float(np.clip(np.log(factor) / np.log(_FULL_FACTOR), 0, 1))
        return evidence / ease**0.5 if evidence >= ease * _LEAST_EVIDENCE else 0.0

    def _weak(self, station: int, otherwise: Callable[[int, Sequence[str]], Finding]) -> Finding:
        """Why a station shares too little with the rest."""
        if (offset_s := self._long_offset_s(station)) is not None:
            return finding.of_clock(station, offset_s, self._evidence.names)
        # A broadband sensor whose mass is off centre has another response until it settles.
        name = finding.of_settling if self._evidence.unsettled[station] else otherwise
        return name(station, self._evidence.names)

    def _long_offset_s(self, station: int) -> float | None:
        standing = any((f.kind, f.stations) == ("clock_offset", (station,)) for f in self._earlier)
        rough_s = long_offset_s(self._evidence, station, _HYSTERESIS if standing else 1.0)
        if rough_s is None or abs(rough_s) < _LEAST_LONG_OFFSET_S:
            return None
        bench = Bench(self._evidence.with_clock_set_back(station, rough_s).coherency())
        weights = bench.weights * ~bench.pairs.touching(station)
        without = bench.explain(bench.values[np.newaxis], weights[np.newaxis])[0]
        return rough_s + repairs.best_offset_s(bench, station, without)
