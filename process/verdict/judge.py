"""The rules that turn a run of assessments into one steady verdict."""

from collections import deque
from dataclasses import dataclass
from math import inf, isfinite

from process.spac.curve import Limit
from process.verdict.quality import OUT_OF_RANGE, Quality
from stream.result import Check, State

ASSESSMENT_INTERVAL_S = 60
# A faulty station takes up to this much data to show, and PACK UP must not come before it can.
LEAST_RECORDED_S = 280.0
# The curve must be good enough at this many assessments in a row.
_PASSES_NEEDED = 2
# On average half an interval goes by before the first of them.
CONFIRMING_S = ASSESSMENT_INTERVAL_S * (_PASSES_NEEDED - 0.5)
# Real sites leave up to a tenth of the coherency's energy unexplained.
MOST_UNEXPLAINED = 0.15
# PACK UP is withdrawn only if the curve is shown to be this many times less precise than asked...
_WITHDRAWAL_SLACK = 2.0
# ...over so much of the band that it cannot be one frequency's luck.
_WITHDRAWAL_SHARE = 0.75
# Longer than this, and changing the array is the quicker way.
HOPELESS_S = 4 * 3600.0
# A forecast beyond this is only the noise in a small difference.
_LONGEST_FORECAST_S = 24 * 3600.0
# How much data it takes to give up. Geometry shows sooner than weak or odd signals do.
_PATIENCE_S = 900.0
_GEOMETRY_PATIENCE_S = 420.0
_GEOMETRY_LIMITS = (Limit.BEYOND_APERTURE, Limit.ALIASED, OUT_OF_RANGE)
# FIX ARRAY comes, and goes, with a clear majority of this many assessments.
_OUTLOOK_MEMORY = 5
_OUTLOOK_MAJORITY = 4


@dataclass(frozen=True)
class Obstacle:
    """Something that rules out PACK UP whatever the curve looks like."""

    problem: str
    remedy: str
    patience_s: float = 0.0
    """It may clear by itself within this much elapsed time."""


@dataclass(frozen=True)
class Assessment:
    elapsed_s: float
    recorded_s: float
    """How much of that has gone into the curve."""
    precision: float
    quality: Quality | None
    obstacle: Obstacle | None


class Judge:
    def __init__(self) -> None:
        self.state: State = "keep_recording"
        self.remaining_s: float | None = None
        self.checks: tuple[Check, ...] = ()
        self.latest: Assessment | None = None
        self._passes = 0
        self._hopeless: deque[bool] = deque(maxlen=_OUTLOOK_MEMORY)
        self._given_up = False

    def weigh(self, now: Assessment) -> None:
        quality, obstacle = now.quality, now.obstacle
        self.latest = now
        if self.state == "enough" and _still_holds(now):
            return
        self.checks = self._checks(now)
        precise = quality is not None and quality.half_width <= now.precision
        self._passes = self._passes + 1 if precise and obstacle is None else 0
        if all(check.passed for check in self.checks):
            self.state, self.remaining_s = "enough", 0.0
            self._hopeless.clear()
            self._given_up = False
            return

        remaining_s = self._forecast_s(now)
        self._weigh_outlook(now, remaining_s)
        blocked = obstacle is not None and now.elapsed_s >= obstacle.patience_s
        self.state = "fix_array" if blocked or self._given_up else "keep_recording"
        known = self.state == "keep_recording" and remaining_s <= _LONGEST_FORECAST_S
        self.remaining_s = float(round(remaining_s, -1)) if known else None

    def _checks(self, now: Assessment) -> tuple[Check, ...]:
        quality, obstacle = now.quality, now.obstacle
        array = Check(
            "array", obstacle is None, obstacle.problem if obstacle else "fit for the target"
        )
        if quality is None:
            return array, Check("precision", False, "no curve yet")
        if isfinite(quality.half_width):
            width = f"±{quality.half_width:.1%} across the band, for ±{now.precision:.1%} asked"
        else:
            width = f"{1 - quality.resolved_share:.0%} of the band is unresolved"
        if not quality.halves_agree:
            unsteady = "the two halves of the recording give different curves"
        elif now.recorded_s < LEAST_RECORDED_S:
            unsteady = "less than five minutes of data"
        elif self._passes < _PASSES_NEEDED - 1:
            unsteady = "not yet precise for two minutes running"
        else:
            unsteady = ""
        fit = f"plane waves leave {quality.unexplained:.0%} of the coherency unexplained"
        return (
            array,
            Check("precision", quality.half_width <= now.precision, width),
            Check("fit", quality.unexplained <= MOST_UNEXPLAINED, fit),
            Check("stability", not unsteady, unsteady or "both halves of the recording agree"),
        )

    def _forecast_s(self, now: Assessment) -> float:
        quality = now.quality
        if quality is None or now.obstacle or quality.unexplained > MOST_UNEXPLAINED:
            return inf
        if not quality.halves_agree and quality.time_factor <= 1:
            return inf
        precise_s = now.recorded_s * (quality.time_factor - 1) + CONFIRMING_S
        return max(precise_s, LEAST_RECORDED_S - now.recorded_s, ASSESSMENT_INTERVAL_S)

    def _weigh_outlook(self, now: Assessment, remaining_s: float) -> None:
        quality = now.quality
        stuck = quality is not None and quality.half_width == inf
        # Time lost to an obstacle says nothing of what the mended array can do.
        self._hopeless.append(now.obstacle is None and (stuck or remaining_s > HOPELESS_S))
        geometric = quality is not None and quality.limit in _GEOMETRY_LIMITS
        patience_s = _GEOMETRY_PATIENCE_S if geometric else _PATIENCE_S
        if sum(self._hopeless) >= _OUTLOOK_MAJORITY and now.recorded_s >= patience_s:
            self._given_up = True
        elif sum(self._hopeless) <= _OUTLOOK_MEMORY - _OUTLOOK_MAJORITY:
            self._given_up = False


def _still_holds(now: Assessment) -> bool:
    quality = now.quality
    if quality is None or (now.obstacle is not None and not now.obstacle.patience_s):
        return False
    return quality.share_within(_WITHDRAWAL_SLACK * now.precision) >= _WITHDRAWAL_SHARE
