"""Whether a line of sensors can be believed."""

import numpy as np
from scipy.special import j0

from process.spac.track import Track
from process.spectra.sums import PairCoherency
from stream.arrays import Floats

# Half-widths of the broadside arcs that noise from all round must be told from.
_RIVAL_ARCS_RAD = np.radians([20, 45, 65])
# The curves part only past the first trough of J0, and fade a few lobes later.
_TELLING_RANGE_RAD = (3.5, 14.0)
# Imaginary parts with more energy than this, over their scatter, show a side.
_MOST_IMAGINARY_RATIO = 2.0
# J0 must fit better than every rival by this much, summed over frequency in ln(misfit).
_LEAST_ADVANTAGE = 3.0


def noise_is_all_round(coherency: PairCoherency, track: Track) -> bool:
    """A line sees only k cos θ, so a road to one side passes for faster ground.

    The only witnesses are the imaginary parts, and the shape of the real ones: sources within
    ±α of broadside give the mean of cos(kr sin θ) over that arc, whose trough is shallower.
    """
    across_rad = track.wavenumbers * coherency.pairs.aperture_m
    rows = (
        track.has_signal
        & (across_rad > _TELLING_RANGE_RAD[0])
        & (across_rad < _TELLING_RANGE_RAD[1])
    )
    values = coherency.values[rows]
    scatter = (1 - np.abs(values) ** 2) / (2 * coherency.estimate_counts[rows])
    if not rows.any() or (values.imag**2).sum() > _MOST_IMAGINARY_RATIO * scatter.sum():
        return False

    stretches = np.geomspace(0.7, 1.8, 64)[:, np.newaxis, np.newaxis]
    arguments = stretches * np.outer(track.wavenumbers[rows], coherency.pairs.separations_m)

    def log_misfit(shapes: Floats) -> float:
        explained = np.maximum((shapes * values.real).sum(axis=-1), 0) ** 2 / (shapes**2).sum(
            axis=-1
        )
        return float(np.log((values.real**2).sum(axis=-1) - explained.max(axis=0) + 1e-9).sum())

    def broadside(arc_rad: float) -> Floats:
        along = np.sin(arc_rad * (np.arange(12) + 0.5) / 12) / np.sin(arc_rad)
        shapes: Floats = np.cos(arguments[..., np.newaxis] * along).mean(axis=-1)
        return shapes

    best_rival = min(log_misfit(broadside(arc_rad)) for arc_rad in _RIVAL_ARCS_RAD)
    return best_rival - log_misfit(j0(arguments)) > _LEAST_ADVANTAGE
