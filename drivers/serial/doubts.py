"""Whether samples went missing at a damaged line or in a silence, judged from later arrivals."""

import numpy as np

from drivers.serial.arrivals import Arrivals, Line
from stream.arrays import Floats

EVIDENCE_S = 2.0
"""How long after the doubtful place arrivals are gathered."""

_HISTORY_S = 6.0
# One sample too few shows as a quarter of a period in the mean delay; ask for under half of that.
_MARGIN_PERIODS = 0.1
_CATCHING_UP_S = 0.5
# One or two late arrivals, such as a last burst that is only part full, prove little.
_FEW_ARRIVALS = 3
_LONGEST_LONE_DELAY_S = 1.5


def least_pause_s(period_s: float) -> float:
    """Lateness under this is USB latency and scheduling."""
    return 0.05 + 2 * period_s


def catching_up(arrivals: Arrivals, index: int, period_s: float) -> bool:
    """Whether the samples from ``index`` on are a backlog that is still draining."""
    after = arrivals.where(arrivals.indices >= index)
    delays_s = after.delays_s(Line(0, period_s))
    recent = after.times_s > after.times_s[-1] - _CATCHING_UP_S
    return bool(
        not recent.all()
        and delays_s[recent].min() < delays_s[~recent].min() - least_pause_s(period_s)
    )


def paused(arrivals: Arrivals, index: int, period_s: float) -> bool:
    """Whether samples from ``index`` on stay late for good, as they do not after a mere stall.

    It must be so at the measured period too, or a wrong stated rate would look like pauses.
    """
    after = arrivals.indices >= index
    if after.all():
        return False
    before = ~after & (arrivals.times_s >= arrivals.times_s[~after][-1] - _HISTORY_S)
    soon_after = after & (arrivals.times_s <= arrivals.times_s[after][0] + EVIDENCE_S)
    least_s = least_pause_s(period_s) if after.sum() >= _FEW_ARRIVALS else _LONGEST_LONE_DELAY_S
    for trial_s in (period_s, arrivals.median_period_s()):
        delays_s = arrivals.delays_s(Line(0, trial_s))
        jitter_s = max(_spread_s(delays_s[before]), _spread_s(delays_s[soon_after]))
        if delays_s[after].min() - delays_s[before].min() < least_s + jitter_s:
            return False
    return True


def _spread_s(delays_s: Floats) -> float:
    return 2 * float(np.median(delays_s) - delays_s.min())


def likeliest_loss(arrivals: Arrivals, index: int, guess: int, period_s: float) -> int:
    """How many samples were lost just before ``index``, given that the indices allow for a guess.

    The right count makes the arrivals hug one line. The guess stands unless clearly beaten.
    """
    then_s = arrivals.times_s[arrivals.indices >= index][0]
    near = arrivals.where(
        (arrivals.times_s >= then_s - _HISTORY_S) & (arrivals.times_s <= then_s + EVIDENCE_S)
    )
    after = near.indices >= index
    if min(after.sum(), (~after).sum()) < 2 or near.span_s < EVIDENCE_S / 2:
        return guess

    def misfit_s(count: int) -> float:
        trial = Arrivals(near.indices + after * (count - guess), near.times_s)
        line = trial.fit()
        margin_s = _MARGIN_PERIODS * period_s + trial.scatter_s(line) / 2
        return float(trial.delays_s(line).mean()) + margin_s * (count != guess)

    return min(sorted({0, 1, max(guess - 1, 0), guess, guess + 1}), key=misfit_s)
