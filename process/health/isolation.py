"""Stations that share little or nothing with the rest."""

import numpy as np

from process.health.evidence import Evidence
from process.health.trial import Bench, Explanation
from stream.arrays import Floats

# The longest wavelengths with signal, where every sound station is coherent with its neighbours.
_BEST_ROWS = 5
# Below this coherency the array has too little signal for one station to stand out.
_LEAST_TYPICAL_COHERENCY = 0.35
# A station with less than this share of the typical station's coherency has none of the signal.
_ISOLATED_SHARE = 0.3
# The band, and the largest share of a window, in which a large clock offset is sought.
_LAG_BAND_HZ = (1.0, 12.0)
_LONGEST_LAG_SHARE = 0.45
# Noise alone gives peaks of up to about twelve times the median power.
_LEAST_PEAK_RATIO = 20.0


def isolated_stations(bench: Bench) -> list[int]:
    """Those whose coherency with every other station is next to nothing."""
    pairs = bench.pairs
    shared = np.abs(bench.values) ** 2 - bench.variances
    rows = np.argsort(np.quantile(shared, 0.8, axis=1))[-_BEST_ROWS:]
    by_pair = np.sqrt(np.maximum(shared[rows].mean(axis=0), 0))
    best = np.array([by_pair[pairs.touching(station)].max() for station in pairs.stations])
    typical = np.quantile(best, 0.75)
    if typical < _LEAST_TYPICAL_COHERENCY:
        return []
    return [int(station) for station in pairs.stations[best < _ISOLATED_SHARE * typical]]


def signal_share(bench: Bench, station: int, without: Explanation) -> float:
    """The station's coherency over what the others predict for it, whatever its phase."""
    rows = bench.telling(without.wavenumbers)
    touching = bench.pairs.touching(station)
    expected = np.abs(without.modelled[rows][:, touching]) ** 2
    observed = (np.abs(bench.values) ** 2 - bench.variances)[rows][:, touching]
    # Weighted to where much is expected, since a small coherency is hard to predict.
    return float(np.sqrt(max((observed * expected).sum(), 0) / max((expected**2).sum(), 1e-9)))


def weakened_misfit(bench: Bench, station: int, without: Explanation) -> Floats:
    """By frequency, the misfit if noise merely scales this station's coherency down."""
    touching = bench.pairs.touching(station)
    observed, expected = bench.values[:, touching], without.modelled[:, touching]
    weights = bench.weights[touching]
    scales = (observed * expected.conj()).real @ weights / (np.abs(expected) ** 2 @ weights + 1e-9)
    scaled = np.clip(scales, 0, 1)[:, np.newaxis] * expected
    misfit: Floats = without.misfit + np.abs(observed - scaled) ** 2 @ weights
    return misfit


def long_offset_s(evidence: Evidence, station: int, ease: float) -> float | None:
    """The lag of the station's correlation with its neighbours, if there is a clear one.

    It includes the waves' own travel time, so it is only good enough to start from. A peak
    needs only the share ``ease`` of the usual height.
    """
    pairs, grid = evidence.pairs, evidence.grid
    touching = pairs.touching(station)
    nearest = np.argsort(pairs.separations_m[touching])[:3]
    neighbours = (pairs.first + pairs.second - station)[touching][nearest]
    low, high = (round(edge_hz * grid.window_s) for edge_hz in _LAG_BAND_HZ)
    windows = np.array(evidence.windows)[..., :high]
    crosses = (windows[:, [station]] * windows[:, neighbours].conj()).sum(axis=0)
    crosses[:, :low] = 0
    length = 4 * high
    envelope = (np.abs(np.fft.ifft(crosses / (np.abs(crosses) + 1e-30), length)) ** 2).sum(axis=0)
    lags_s = np.fft.fftfreq(length, 1 / grid.window_s)
    peak = int(np.where(np.abs(lags_s) < _LONGEST_LAG_SHARE * grid.window_s, envelope, 0).argmax())
    clear = envelope[peak] > ease * _LEAST_PEAK_RATIO * np.median(envelope) > 0
    return float(lags_s[peak]) if clear else None
