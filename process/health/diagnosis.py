"""Names the fault that best explains the recent coherency, sets it aside, and looks again."""

from collections.abc import Callable, Sequence

import numpy as np

from process.health import finding, repairs
from process.health.evidence import EVIDENCE_SPAN_COUNT, Evidence
from process.spectra.ledger import SPAN_S
from process.health.finding import Finding
from process.health.isolation import isolated_stations, long_offset_s, signal_share
from process.health.surroundings import near_source, pick_up
from process.health.trial import Bench, Explanation
from stream.arrays import Flags, Floats

# With less than about two minutes of windows, scatter can pass for a fault.
_LEAST_WINDOWS = 9
# Three stations leave one pair to judge by, which any wavefield fits.
_LEAST_STATIONS = 3
_MOST_ROUNDS = 4
_MOST_SUSPECTS = 5
# The search is dear, and runs only if plane waves leave this much of some station unexplained.
_SUSPICIOUS_SHARE = 0.05
# A repair must lower −ln(likelihood) by this much, and the misfit by this factor...
_LEAST_EVIDENCE = 25.0
_LEAST_FACTOR = 1.8
# ...and each number that it is free to tune must earn this much more.
_EVIDENCE_PER_PARAMETER = 6.0
# A station already at fault is taken back only when it is this much further from the thresholds.
_HYSTERESIS = 0.6
# A station with less than this share of its due coherency is more noise than signal.
_NOISY_SHARE = 0.68
# An isolated station this much louder than the rest is drowned, and not dead.
_DROWNED_RMS_RATIO = 2.0
_LEAST_COMMON_SHARE = 0.1
# A shorter lag could be the waves' own travel time.
_LEAST_LONG_OFFSET_S = 0.4
DEBUG = False


def diagnose(evidence: Evidence, earlier: Sequence[Finding]) -> list[Finding]:
    findings: list[Finding] = []
    for _ in range(_MOST_ROUNDS):
        if len(evidence.pairs.stations) < _LEAST_STATIONS or not evidence.pairs.aperture_m:
            break
        found = _Inquiry(evidence, earlier).findings()
        findings += found
        struck = [station for each in found for station in each.stations]
        if not struck:
            break
        evidence = evidence.without(struck)
    return findings


def is_enough(evidence: Evidence) -> bool:
    counts = sum(span.window_counts[evidence.pairs.indices] for span in evidence.spans)
    needed = min(_LEAST_WINDOWS, 0.7 * EVIDENCE_SPAN_COUNT * SPAN_S / evidence.grid.hop_s)
    return bool(np.max(counts) >= needed)


class _Inquiry:
    def __init__(self, evidence: Evidence, earlier: Sequence[Finding]) -> None:
        self._evidence = evidence
        self._earlier = earlier
        self._bench = Bench(evidence.coherency())

    def findings(self) -> list[Finding]:
        bench = self._bench
        if isolated := isolated_stations(bench):
            return [self._why_isolated(station) for station in isolated]
        suspects = self._suspects()
        if not suspects:
            return []

        weights = np.array([bench.weights * ~bench.pairs.touching(station) for station in suspects])
        without = dict(zip(suspects, bench.explain(bench.values[np.newaxis], weights), strict=True))
        candidates = [*self._of_stations(without), *self._of_surroundings()]
        if DEBUG:
            print(
                "   ", sorted([(round(s, 1), f.kind, f.stations) for s, f in candidates])[::-1][:3]
            )
        if candidates:
            return [max(candidates, key=lambda candidate: candidate[0])[1]]
        return self._noisy(without)

    def _suspects(self) -> list[int]:
        """The stations that plane waves explain worst, if any is bad enough to look into."""
        bench = self._bench
        rows = bench.has_signal & (
            bench.telling(bench.as_recorded) | ~bench.telling(bench.as_recorded).any()
        )
        incidence = bench.pairs.incidence[:, bench.pairs.stations]
        excess = np.abs(bench.values - bench.as_recorded.modelled) ** 2 - bench.variances
        energy = (np.abs(bench.values[rows]) ** 2).sum(axis=0) @ incidence
        shares = excess[rows].sum(axis=0) @ incidence / np.maximum(energy, 1e-9)
        if DEBUG:
            print("  shares", shares.round(2))
        watched = any(set(found.stations) <= set(bench.pairs.stations) for found in self._earlier)
        if shares.max() < _SUSPICIOUS_SHARE and not watched:
            return []
        return [int(s) for s in bench.pairs.stations[np.argsort(-shares)[:_MOST_SUSPECTS]]]

    def _of_stations(self, without: dict[int, Explanation]) -> list[tuple[float, Finding]]:
        bench = self._bench
        tried = list(repairs.reversals(bench, list(without)))
        if len(bench.pairs.stations) > _LEAST_STATIONS:
            tried += repairs.swaps(bench, list(without))
            for station, explanation in without.items():
                tried += repairs.clock_offset(bench, station, explanation)
                tried += repairs.move(bench, station, explanation)
        scored = []
        for repair in tried:
            found = finding.of_repair(repair, self._evidence.names)
            rows = bench.telling(repair.explanation) | bench.telling(bench.as_recorded)
            before, after = bench.as_recorded.misfit, repair.explanation.misfit
            if score := self._score(found, before, after, rows, repair.parameter_count):
                scored.append((score, found))
        return scored

    def _of_surroundings(self) -> list[tuple[float, Finding]]:
        bench = self._bench
        scored = []
        if source := near_source(bench):
            found = finding.of_near_source(source)
            rows = bench.telling(bench.as_recorded)
            if self._score(found, source.far_misfit, source.misfit, rows, 0):
                # It competes with faults of one station on what it saves over plane waves.
                scored.append(
                    (bench.improvement(bench.as_recorded.misfit, source.misfit, rows)[0], found)
                )
        common = pick_up(bench)
        if common.share >= _LEAST_COMMON_SHARE:
            found = finding.of_pick_up(common.share)
            if score := self._score(
                found, bench.as_recorded.misfit, common.misfit, bench.has_signal, 2
            ):
                scored.append((score, found))
        return scored

    def _score(
        self, found: Finding, before: Floats, after: Floats, rows: Flags, parameter_count: int
    ) -> float:
        """The evidence for a finding, or 0 where it is not enough."""
        evidence, factor = self._bench.improvement(before, after, rows)
        evidence -= _EVIDENCE_PER_PARAMETER * parameter_count
        ease = _HYSTERESIS if found.is_among(self._earlier) else 1.0
        if DEBUG and evidence > 12:
            print(
                "      ",
                found.kind,
                found.stations,
                round(evidence),
                round(factor, 2),
                found.alerts[0].message[:70],
            )
        passes = evidence >= ease * _LEAST_EVIDENCE and factor >= _LEAST_FACTOR**ease
        return evidence if passes else 0.0

    def _noisy(self, without: dict[int, Explanation]) -> list[Finding]:
        shares = {
            s: signal_share(self._bench, s, explanation) for s, explanation in without.items()
        }
        if DEBUG:
            print("   signal", {s: round(v, 2) for s, v in shares.items()})
        station = min(shares, key=lambda station: shares[station])
        found = self._poorly(station, finding.of_noisy)
        least = _NOISY_SHARE ** (_HYSTERESIS if found.is_among(self._earlier) else 1.0)
        judged = (
            len(self._bench.pairs.stations) > _LEAST_STATIONS
            and self._bench.telling(without[station]).sum() >= 3
        )
        if not judged or shares[station] >= least:
            return []
        return [self._long_offset(station) or found]

    def _why_isolated(self, station: int) -> Finding:
        evidence = self._evidence
        typical_counts = np.median(evidence.rms_counts[evidence.pairs.stations])
        loud = evidence.rms_counts[station] > _DROWNED_RMS_RATIO * typical_counts
        plain = finding.of_noisy if loud else finding.of_dead
        return self._long_offset(station) or self._poorly(station, plain)

    def _poorly(self, station: int, otherwise: Callable[[int, Sequence[str]], Finding]) -> Finding:
        """A broadband sensor whose mass is off centre has another response until it settles."""
        name = finding.of_settling if self._evidence.unsettled[station] else otherwise
        return name(station, self._evidence.names)

    def _long_offset(self, station: int) -> Finding | None:
        rough_s = long_offset_s(self._evidence, station)
        if rough_s is None or abs(rough_s) < _LEAST_LONG_OFFSET_S:
            return None
        bench = Bench(self._evidence.with_clock_set_back(station, rough_s).coherency())
        weights = bench.weights * ~bench.pairs.touching(station)
        without = bench.explain(bench.values[np.newaxis], weights[np.newaxis])[0]
        offset_s = rough_s + repairs.best_offset_s(bench, station, without)
        return finding.of_clock(station, offset_s, self._evidence.names)
