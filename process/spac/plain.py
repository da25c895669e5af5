"""SPAC as it is usually done, to show what the correction changes."""

import numpy as np
from scipy.special import j0, j1

from process.spectra.sums import PairCoherency
from stream.arrays import Floats

_ITERATIONS = 25
# Small steps keep the search on the branch where it starts.
_LARGEST_LOG_STEP = 0.06


def plain_wavenumbers(coherency: PairCoherency, start_wavenumbers: Floats) -> Floats:
    """Minimise Σ (Re γ_p − J0(k r_p))²: the coherent fraction held at 1, sources all round."""
    wavenumbers = start_wavenumbers.copy()
    for _ in range(_ITERATIONS):
        arguments = np.outer(wavenumbers, coherency.pairs.separations_m)
        slopes = -arguments * j1(arguments)
        pull = (slopes * (coherency.values.real - j0(arguments))) @ coherency.weights
        step = pull / (slopes**2 @ coherency.weights + 1e-12)
        wavenumbers *= np.exp(np.clip(0.7 * step, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP))
    return wavenumbers
