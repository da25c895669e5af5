"""The array's coherency at one moment: what SPAC, F-K and CCA all work from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream.arrays import Complexes, Floats, Integers


@dataclass(frozen=True)
class Coherency:
    """γ_ij(f) = Σ X_i X_j* / sqrt(Σ|X_i|² Σ|X_j|²), over the windows that both stations have.

    A plane wave that comes from the direction u gives γ_ij = exp(+ik u·(r_i − r_j)).
    """

    stations: tuple[str, ...]
    positions_m: Floats
    """By station: east, north."""
    frequencies_hz: Floats
    matrix: Complexes
    """By frequency, station and station. Hermitian, with ones on the diagonal."""
    estimate_count: Floats
    """The number of independent spectral estimates behind each element. 0 where there is none."""

    def of_stations(self, kept: Integers) -> Self:
        return replace(
            self,
            stations=tuple(self.stations[index] for index in kept),
            positions_m=self.positions_m[kept],
            matrix=self.matrix[:, kept[:, np.newaxis], kept],
            estimate_count=self.estimate_count[:, kept[:, np.newaxis], kept],
        )
