"""Finds a signal that is the same on all sensors at once, beside the waves."""

from dataclasses import dataclass, replace

import numpy as np

from process.health.trial import Bench
from process.spac.branch import follow
from stream.arrays import Floats

_COMMON_SHARES = np.array([0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8])
# Only where waves no longer move the whole array together is pick-up distinct from them.
_DISTINCT_PHASE_RAD = 4.0


@dataclass(frozen=True)
class PickUp:
    share: float
    misfit: Floats


def pick_up(bench: Bench) -> PickUp:
    """Fit waves plus a share α(f) that is the same for every pair."""
    trials = bench.explain(bench.values - _COMMON_SHARES[:, np.newaxis, np.newaxis])
    templates, match = trials[0].templates, trials[0].match
    best = replace(
        match,
        misfit=match.misfit.min(axis=0, keepdims=True),
        isotropic_misfit=match.isotropic_misfit.min(axis=0, keepdims=True),
    )
    path = follow(templates, best, 0, bench.frequencies_hz, len(bench.pairs)).path
    misfits = match.misfit[:, np.arange(len(path)), path]
    distinct = templates.wavenumbers[path] * bench.pairs.aperture_m > _DISTINCT_PHASE_RAD
    shares = _COMMON_SHARES[misfits.argmin(axis=0)][distinct & bench.has_signal]
    return PickUp(
        float(np.median(shares)) if len(shares) else 0.0, misfits.min(axis=0).astype(float)
    )
