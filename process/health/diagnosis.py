"""Names the fault that best explains the recent coherency, sets it aside, and looks again."""

from collections.abc import Sequence
from dataclasses import replace

from process.health.evidence import Evidence
from process.health.finding import Finding
from process.health.inquiry import LEAST_TO_DIAGNOSE, Inquiry

_MOST_ROUNDS = 4
# The search is dear, and misfit is normal. After this many searches have found nothing...
_FRUITLESS_SEARCHES = 3
# ...the next waits until the misfit has grown by this factor.
_GROWTH = 1.4
# A fault that comes or goes within the evidence passes for one of these.
_VAGUE_KINDS = ("noisy", "dead", "misplaced")


class Diagnosis:
    def __init__(self) -> None:
        self.findings: list[Finding] = []
        self._fruitless: list[float] = []

    def update(self, evidence: Evidence) -> list[Finding]:
        """Examine the evidence, and return the findings that are new."""
        earlier, self.findings = self.findings, []
        for _ in range(_MOST_ROUNDS):
            if not _is_array(evidence):
                break
            found = self._inquire(evidence, earlier)
            found = [_sharpened(each, evidence, earlier) for each in found]
            self.findings += found
            struck = [station for each in found for station in each.stations]
            if not struck:
                break
            evidence = evidence.without(struck)
        self.findings = [_announced(found, earlier) for found in self.findings]
        announced = [old for old in earlier if old.alerts]
        return [found for found in self.findings if not found.is_among(announced)]

    def audit(self, evidence: Evidence) -> Finding | None:
        """Search without waiting for a suspicion: a fit can absorb a small fault, and be biased."""
        found = Inquiry(evidence, ()).best_explanation() if _is_array(evidence) else None
        if found is None or found.is_among(self.findings):
            return None
        self.findings.append(found)
        return found

    def _inquire(self, evidence: Evidence, earlier: Sequence[Finding]) -> list[Finding]:
        inquiry = Inquiry(evidence, earlier)
        if isolated := inquiry.isolated():
            return isolated
        suspicion = float(inquiry.suspicions.max())
        learnt = len(self._fruitless) >= _FRUITLESS_SEARCHES
        watched = any(set(found.stations) <= set(evidence.pairs.stations) for found in earlier)
        if learnt and suspicion <= _GROWTH * max(self._fruitless) and not watched:
            return []
        found = inquiry.best_explanation()
        if found is None and not watched:
            self._fruitless = [*self._fruitless, suspicion][-_FRUITLESS_SEARCHES:]
        return [found] if found else []


def _is_array(evidence: Evidence) -> bool:
    return len(evidence.pairs.stations) >= LEAST_TO_DIAGNOSE and evidence.pairs.aperture_m > 0


def _announced(found: Finding, earlier: Sequence[Finding]) -> Finding:
    """A vague finding keeps data out at once, but sends the crew walking only when seen again."""
    seen = any(set(old.stations) & set(found.stations) for old in earlier)
    return found if seen or found.kind not in _VAGUE_KINDS else replace(found, alerts=())


def _sharpened(found: Finding, evidence: Evidence, earlier: Sequence[Finding]) -> Finding:
    """Ask the latest minute alone, in which a fault is either there or not."""
    latest = evidence.latest_minute()
    announced = [old for old in earlier if old.alerts]
    if found.kind not in _VAGUE_KINDS or found.is_among(announced) or not _is_array(latest):
        return found
    inquiry = Inquiry(latest, earlier)
    now = next(iter(inquiry.isolated()), None) or inquiry.best_explanation()
    if now is not None:
        return now if now.kind in ("reversed_polarity", "clock_offset") else found
    fading = (old for old in announced if set(old.stations) & set(found.stations))
    return next(fading, found)
