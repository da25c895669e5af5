"""The coherency of plane waves from a circle of azimuths."""

import numpy as np

from process.geometry import Pairs
from stream.arrays import Floats

AZIMUTH_COUNT = 36
AZIMUTHS_RAD = np.linspace(0, 2 * np.pi, AZIMUTH_COUNT, endpoint=False)


class Waves:
    """exp(ik u·r) exp(−(σ_k u·r)²/2): smoothing over frequency spreads k by σ_k.

    Weights are by frequency: one for noise from all round, then one for each azimuth. Results
    are stacked, real parts then imaginary parts.
    """

    def __init__(self, pairs: Pairs, wavenumbers: Floats, spread: Floats) -> None:
        # Opposite azimuths are conjugates, and the mean of all of them is J0.
        along_m = pairs.along_m(AZIMUTHS_RAD[: AZIMUTH_COUNT // 2])
        self._phases = (wavenumbers[:, np.newaxis, np.newaxis] * along_m).astype(np.float32)
        self._blur = (spread[:, np.newaxis, np.newaxis].astype(np.float32) * self._phases) ** 2
        size = np.exp(-0.5 * self._blur)
        self._cosine, self._sine = size * np.cos(self._phases), size * np.sin(self._phases)

    def columns(self) -> Floats:
        """By frequency, stacked pair and weight."""
        count, pair_count, half = self._cosine.shape
        columns = np.zeros((count, 2, pair_count, AZIMUTH_COUNT + 1))
        columns[:, 0, :, 0] = self._cosine.mean(axis=-1)
        columns[:, 0, :, 1 : half + 1] = columns[:, 0, :, half + 1 :] = self._cosine
        columns[:, 1, :, 1 : half + 1], columns[:, 1, :, half + 1 :] = self._sine, -self._sine
        return columns.reshape(count, 2 * pair_count, -1)

    def coherency(self, weights: Floats) -> Floats:
        return _mixed(self._cosine, self._sine, weights)

    def tangent(self, weights: Floats) -> Floats:
        """The derivative of the coherency by ln k."""
        real = -self._phases * self._sine - self._blur * self._cosine
        return _mixed(real, self._phases * self._cosine - self._blur * self._sine, weights)


def _mixed(real: Floats, imaginary: Floats, weights: Floats) -> Floats:
    near, far = np.hsplit(weights[:, 1:, np.newaxis].astype(np.float32), 2)
    even = near + far + (weights[:, :1, np.newaxis] / near.shape[1]).astype(np.float32)
    return np.hstack([real @ even, imaginary @ (near - far)], dtype=float)[..., 0]
