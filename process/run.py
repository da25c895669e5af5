"""The state of a run, moved forward one window at a time."""

from collections import deque
from collections.abc import Sequence
from math import inf

import numpy as np

from process.analysis import Analysis
from process.geometry import Pairs, coordinates_m
from process.health.evidence import EVIDENCE_SPAN_COUNT, Evidence
from process.health.monitor import Health
from process.history import History
from process.spectra.grid import grid_for
from process.spectra.ledger import RECENT_SPAN_COUNT, SPAN_S, Ledger
from process.spectra.loudness import Loudness
from process.spectra.sums import CrossSums, usable_pairs
from process.spectra.windows import Buffers
from process.station import Outcome, Station
from process.verdict.goal import Goal
from process.verdict.judge import ASSESSMENT_INTERVAL_S, Assessment, Judge
from process.verdict.obstacles import obstacle
from process.verdict.quality import quality_of
from process.verdict.single import single_station_verdict
from stream.arrays import Complexes, Flags
from stream.block import NS_PER_S
from stream.result import HistoryEntry, State, Verdict
from stream.settings import Change, LeaveOut, Retarget, Settings, TakeBack

# After this long without a sample every alert has been raised, and more steps change nothing.
_DORMANT_S = 300
# A curve needs at least an octave.
_LEAST_FREQUENCY_COUNT = 16


class Run:
    def __init__(self, settings: Settings, start_ns: int) -> None:
        # Sorted, so that the order of a coordinates file leaves no trace in the result.
        self.names = sorted(settings.positions)
        self.pairs = Pairs.all_of(coordinates_m({n: settings.positions[n] for n in self.names}))
        self.grid = grid_for(len(self.names), self.pairs.aperture_m)
        self.start_ns = start_ns
        # A start a hair before a grid line is a rounded time stamp, and counts as on it.
        self._origin_ns = (start_ns + NS_PER_S // 1000) // self.grid.hop_ns * self.grid.hop_ns
        self.position_ns = self._origin_ns
        self.goal = Goal.of(settings.target, self.pairs)
        self.stations = [Station(n, self.grid, settings.responses.get(n)) for n in self.names]
        self.left_out: Flags = np.zeros(len(self.names), dtype=bool)
        self.health = Health(self.names, settings.host_clocks)
        self.health.update_alerts(self.stations, self.left_out, 0.0)
        self.judge = Judge()
        self.single_verdict: Verdict | None = None
        self.history = History()
        self.window_count = 0
        self.change_count = 0
        self._loudness = Loudness()
        self._ledger = Ledger()
        self._windows: deque[Complexes] = deque(
            maxlen=EVIDENCE_SPAN_COUNT * SPAN_S // self.grid.hop_s
        )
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

    def step(self, buffers: Buffers) -> None:
        """Take in the next window."""
        self.position_ns += self.grid.hop_ns
        start_ns = self.position_ns - self.grid.window_ns
        if start_ns >= self._origin_ns and not self._take_window(buffers, start_ns):
            return
        run_s = (self.position_ns - self._origin_ns) // NS_PER_S
        if run_s % SPAN_S == 0:
            self._ledger.close_span(self.health.struck)
        if run_s % ASSESSMENT_INTERVAL_S == 0:
            self._examine()
            self._assess()

    def apply(self, change: Change) -> None:
        self.change_count += 1
        match change:
            case Retarget() if change.target != self.goal.target:
                self.goal = Goal.of(change.target, self.pairs)
            case LeaveOut() | TakeBack() if change.station in self.names:
                index = self.names.index(change.station)
                if self.left_out[index] == isinstance(change, LeaveOut):
                    return
                self.left_out[index] = not self.left_out[index]
            case _:
                return
        # A new target, or a new set of stations, must earn its verdict afresh.
        self.judge = Judge()
        self._assess()

    def spans_in_use(self) -> list[CrossSums]:
        """After PACK UP, only as far as they confirm it: the crew may be lifting the sensors."""
        if self.judge.state == "enough":
            return self._confirmed_spans
        return self._ledger.sound_spans(self.health.struck)

    def analysis(self, spans: list[CrossSums]) -> Analysis | None:
        pairs = usable_pairs(spans, self.pairs.among(~self.left_out))
        count = self._frequency_count(pairs)
        return Analysis(spans, pairs, self.grid, count) if count else None

    def _take_window(self, buffers: Buffers, start_ns: int) -> bool:
        windows = [
            buffers.window(s.name, s.channel, start_ns, self.position_ns) for s in self.stations
        ]
        if any(window.has_samples for window in windows):
            self._silent_s = 0
        elif self.is_dormant:
            return False
        else:
            self._silent_s += self.grid.hop_s
        self.window_count += 1

        screened = (
            s.screen(window, start_ns) for s, window in zip(self.stations, windows, strict=True)
        )
        spectra = {
            index: spectrum
            for index, spectrum in enumerate(screened)
            if spectrum and not self.left_out[index]
        }
        scales = self._loudness.scales(spectra, self.grid)
        scaled = np.zeros((len(self.stations), len(self.grid.bin_frequencies_hz)), dtype=complex)
        for index, spectrum in spectra.items():
            if index not in scales:
                self.stations[index].outcomes.append(
                    Outcome.TRANSIENT if scales else Outcome.ALL_LOUD
                )
                continue
            self.stations[index].accept(windows[index], spectrum, start_ns)
            if not self.health.out_of_step[index]:
                scaled[index, : len(spectrum.values)] = spectrum.values * scales[index]
        if np.count_nonzero(scaled.any(axis=1)) > 1:
            self._ledger.add(CrossSums.of_window(scaled, self.grid))
            self._windows.append(scaled)
        return True

    def _frequency_count(self, pairs: Pairs) -> int:
        """How many frequencies all these stations give, or 0 if they cannot make a curve."""
        if not pairs.aperture_m:
            return 0
        rate_hz = min(self.stations[index].sample_rate_hz or 0 for index in pairs.stations)
        count = self.grid.frequency_count(rate_hz)
        return count if count >= _LEAST_FREQUENCY_COUNT else 0

    def _evidence(self, spans: list[CrossSums]) -> Evidence | None:
        pairs = usable_pairs(spans, self.pairs.among(~self.left_out))
        if not (count := self._frequency_count(pairs)):
            return None
        rms_counts = np.array([station.rms_counts or 0.0 for station in self.stations])
        unsettled = np.array([station.is_unsettled for station in self.stations])
        windows = list(self._windows)
        return Evidence(self.names, pairs, spans, windows, rms_counts, unsettled, self.grid, count)

    def _examine(self) -> None:
        """Find faults, and take the data that they have spoilt out of the ledger."""
        if recent := self._evidence(self._ledger.latest_spans(EVIDENCE_SPAN_COUNT)):
            for finding in self.health.examine(recent):
                # Wrong coordinates were wrong from the start.
                all_along = finding.kind == "misplaced" and finding.alerts
                self._strike(finding.stations, inf if all_along else RECENT_SPAN_COUNT)
        about_to = self.judge.is_about_to_pack_up
        whole_run = (
            self._evidence(self._ledger.sound_spans(self.health.struck)) if about_to else None
        )
        if whole_run and (
            found := self.health.audit(
                whole_run.without(np.flatnonzero(self.health.struck).tolist())
            )
        ):
            self._strike(found.stations, inf)

        # While it stands the crew sees its curve, but those data must not outlast it.
        if self.health.spoilers:
            self._spoilt_span_count += ASSESSMENT_INTERVAL_S // SPAN_S
        elif self._spoilt_span_count:
            self._strike(range(len(self.names)), self._spoilt_span_count + EVIDENCE_SPAN_COUNT)
            self._spoilt_span_count = 0

    def _strike(self, stations: Sequence[int], span_count: float) -> None:
        self._ledger.strike(np.isin(range(len(self.names)), stations), span_count)

    def _assess(self) -> None:
        self.health.update_alerts(self.stations, self.left_out, self.elapsed_s)
        precision = self.goal.target.precision
        if len(self.stations) == 1:
            hv = self.stations[0].hv
            summary = hv.summary(self.names[0]) if hv else None
            verdict = single_station_verdict(
                summary, self.elapsed_s, precision, self.single_verdict
            )
            self.single_verdict = verdict
            self.history.add(HistoryEntry(self.elapsed_s, verdict.state, verdict.remaining_s))
            return

        spans = self._ledger.sound_spans(self.health.struck)
        analysis = self.analysis(spans)
        found, recorded_s = None, 0.0
        if analysis:
            band_hz, curve = analysis.band(self.goal)
            found = quality_of(curve, band_hz, precision) if band_hz else None
            recorded_s = analysis.recorded_s
        in_the_way = obstacle(self.pairs, analysis, self.goal, self.health)
        now = Assessment(self.elapsed_s, recorded_s, precision, found, in_the_way)
        self.judge.weigh(now)
        if self.judge.latest is now:
            self._confirmed_spans = spans
        self.history.add(
            HistoryEntry(self.elapsed_s, self.state, self.judge.remaining_s, self.judge.half_width)
        )
