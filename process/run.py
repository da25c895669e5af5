"""The state of a run, moved forward one window at a time and assessed once a minute."""

from dataclasses import dataclass
from math import inf

import numpy as np

from process.analysis import Analysis
from process.health.evidence import EVIDENCE_SPAN_COUNT
from process.health.monitor import Health
from process.history import History
from process.spac.curve import Curve
from process.spectra.ledger import RECENT_SPAN_COUNT, SPAN_S
from process.spectra.sums import CrossSums
from process.spectra.windows import Buffers
from process.tally import Tally
from process.verdict.goal import Goal
from process.verdict.judge import ASSESSMENT_INTERVAL_S, Assessment, Judge
from process.verdict.obstacles import obstacle
from process.verdict.quality import quality_of
from process.verdict.single import single_station_verdict
from stream.block import NS_PER_S
from stream.result import HistoryEntry, State, Verdict
from stream.settings import Change, LeaveOut, Retarget, Settings, TakeBack

# A time this near a line of the grid is a rounded time stamp, and counts as on it.
GRID_GRACE_NS = NS_PER_S // 1000
# After this long without a sample every alert has been raised, and more steps change nothing.
_DORMANT_S = 300
# After PACK UP, the data that confirm it are noted this often, to fall back on.
_CONFIRMATION_INTERVAL_S = 180


@dataclass(frozen=True)
class Present:
    spans: list[CrossSums]
    analysis: Analysis | None
    curve: Curve | None
    unused_s: float
    """How much of the recording's end has been left out."""


class Run:
    def __init__(self, settings: Settings, start_ns: int) -> None:
        self.tally = Tally(settings)
        self.grid = self.tally.grid
        self.start_ns = start_ns
        self._origin_ns = (start_ns + GRID_GRACE_NS) // self.grid.hop_ns * self.grid.hop_ns
        self.position_ns = self._origin_ns
        self.goal = Goal.of(settings.target, self.tally.pairs)
        self.health = Health(self.tally.names, settings.host_clocks)
        self.health.update_alerts(self.tally.stations, self.tally.left_out, 0.0)
        self.judge = Judge()
        self.single_verdict: Verdict | None = None
        self.history = History()
        self.change_count = 0
        self._silent_s = 0
        self._spoilt_span_count = 0
        self._confirmed_spans: list[CrossSums] = []

    @property
    def elapsed_s(self) -> float:
        return round(max(self.position_ns - self.start_ns, 0) / NS_PER_S, 2)

    @property
    def state(self) -> State:
        return self.single_verdict.state if self.single_verdict else self.judge.state

    @property
    def is_dormant(self) -> bool:
        return self._silent_s >= _DORMANT_S

    @property
    def _sound_spans(self) -> list[CrossSums]:
        return self.tally.ledger.sound_spans(self.health.struck)

    def step(self, buffers: Buffers) -> None:
        """Take in the next window."""
        self.position_ns += self.grid.hop_ns
        start_ns = self.position_ns - self.grid.window_ns
        if start_ns >= self._origin_ns:
            windows = self.tally.cut(buffers, start_ns)
            silent = not any(window.has_samples for window in windows)
            if silent and self.is_dormant:
                return
            self._silent_s = self._silent_s + self.grid.hop_s if silent else 0
            self.tally.add(windows, start_ns, self.health.out_of_step)
        run_s = (self.position_ns - self._origin_ns) // NS_PER_S
        if run_s % SPAN_S == 0:
            self.tally.ledger.close_span(self.health.struck)
        if run_s % ASSESSMENT_INTERVAL_S == 0:
            self._examine_recent()
            if self.judge.is_about_to_pack_up:
                self._audit()
            self._drop_spoilt()
            self._assess()

    def apply(self, change: Change) -> None:
        self.change_count += 1
        tally = self.tally
        match change:
            case Retarget() if change.target != self.goal.target:
                self.goal = Goal.of(change.target, tally.pairs)
            case LeaveOut() | TakeBack() if change.station in tally.names:
                index = tally.names.index(change.station)
                if tally.left_out[index] == isinstance(change, LeaveOut):
                    return
                tally.left_out[index] = not tally.left_out[index]
            case _:
                return
        # A new target, or a new set of stations, must earn its verdict afresh.
        self.judge = Judge()
        self._assess()

    def present(self) -> Present:
        """All the data so far. After PACK UP, only if they confirm it: sensors may be moving."""
        latest = self.judge.latest
        band_hz = latest.quality.band_hz if latest and latest.quality else self.goal.target.band_hz

        def of(spans: list[CrossSums], unused_s: float) -> Present:
            analysis = self.tally.analysis(spans)
            curve = analysis.whole_curve(band_hz) if analysis else None
            return Present(spans, analysis, curve, unused_s)

        present = of(self._sound_spans, 0.0)
        if self.judge.state != "enough" or latest is None or latest.elapsed_s == self.elapsed_s:
            return present
        if self.judge.is_confirmed_by(self._assessment(present.analysis, band_hz, present.curve)):
            return present
        return of(self._confirmed_spans, self.elapsed_s - latest.elapsed_s)

    def _examine_recent(self) -> None:
        recent = self.tally.evidence(self.tally.ledger.latest_spans(EVIDENCE_SPAN_COUNT))
        for finding in self.health.examine(recent) if recent else []:
            # Wrong coordinates were wrong from the start.
            all_along = finding.kind == "misplaced" and finding.alerts
            self.tally.strike(finding.stations, inf if all_along else RECENT_SPAN_COUNT)

    def _audit(self) -> None:
        whole_run = self.tally.evidence(self._sound_spans)
        struck = np.flatnonzero(self.health.struck).tolist()
        if whole_run and (found := self.health.audit(whole_run.without(struck))):
            self.tally.strike(found.stations, inf)

    def _drop_spoilt(self) -> None:
        """While a fault of the whole array stands its data are shown, but they go when it does."""
        if self.health.spoilers:
            self._spoilt_span_count += ASSESSMENT_INTERVAL_S // SPAN_S
        elif self._spoilt_span_count:
            every_station = range(len(self.tally.names))
            self.tally.strike(every_station, self._spoilt_span_count + EVIDENCE_SPAN_COUNT)
            self._spoilt_span_count = 0

    def _assess(self) -> None:
        self.health.update_alerts(self.tally.stations, self.tally.left_out, self.elapsed_s)
        lone = len(self.tally.stations) == 1
        self.history.add(self._assess_station() if lone else self._assess_array())

    def _assess_station(self) -> HistoryEntry:
        (station,) = self.tally.stations
        hv = station.hv.summary(station.name) if station.hv else None
        precision = self.goal.target.precision
        verdict = single_station_verdict(hv, self.elapsed_s, precision, self.single_verdict)
        self.single_verdict = verdict
        return HistoryEntry(self.elapsed_s, verdict.state, verdict.remaining_s)

    def _assess_array(self) -> HistoryEntry:
        judge = self.judge
        run_s = (self.position_ns - self._origin_ns) // NS_PER_S
        if judge.state != "enough" or run_s % _CONFIRMATION_INTERVAL_S == 0:
            analysis = self.tally.analysis(self._sound_spans)
            now = self._assessment(analysis, *(analysis.band(self.goal) if analysis else ()))
            judge.weigh(now)
            if judge.latest is now:
                self._confirmed_spans = self._sound_spans
        return HistoryEntry(self.elapsed_s, judge.state, judge.remaining_s, judge.half_width)

    def _assessment(
        self,
        analysis: Analysis | None,
        band_hz: tuple[float, float] | None = None,
        curve: Curve | None = None,
    ) -> Assessment:
        precision = self.goal.target.precision
        return Assessment(
            elapsed_s=self.elapsed_s,
            recorded_s=analysis.recorded_s if analysis else 0.0,
            precision=precision,
            quality=quality_of(curve, band_hz, precision) if curve and band_hz else None,
            obstacle=obstacle(self.tally.pairs, analysis, self.goal, self.health),
        )
