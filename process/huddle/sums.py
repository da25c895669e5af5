"""Cross-spectra of every pair of sensors, bin by bin, so that a clock offset does not blur them."""

from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from process.response import phase_correction
from process.spectra.grid import Grid
from process.spectra.transform import transform
from process.spectra.windows import Buffers
from stream.arrays import Complexes
from stream.block import Block
from stream.settings import Response

GRID = Grid(20)
# A sensor's usual loudness is the median over this many windows: five minutes.
_USUAL_OVER_WINDOWS = 30


class HuddleSums:
    """S_ij = Σ w X_i X_j* and P_ij = Σ w |X_i|², over the windows that both sensors have.

    w = 1 / max(1, p_i, p_j)², with p a sensor's power over its usual, so a knock counts little.
    """

    def __init__(self, stations: Sequence[str], responses: Mapping[str, Response]) -> None:
        self.stations = stations
        frequencies_hz = GRID.bin_frequencies_hz
        shape = (len(stations), len(stations), len(frequencies_hz))
        self.cross: Complexes = np.zeros(shape, dtype=np.complex128)
        self.power = np.zeros(shape)
        self.window_counts = np.zeros(shape[:2], dtype=np.intp)
        self._corrections = np.ones(shape[1:], dtype=np.complex128)
        for number, station in enumerate(stations):
            if station in responses:
                self._corrections[number] = phase_correction(responses[station], frequencies_hz)
        self._buffers = Buffers()
        self._channels: dict[str, str | None] = dict.fromkeys(stations)
        self._powers: list[deque[float]] = [deque(maxlen=_USUAL_OVER_WINDOWS) for _ in stations]
        self._next_ns = -(2**63)

    def add(self, block: Block) -> None:
        self._buffers.add(block)

    def advance(self, until_ns: int) -> None:
        """Take in every window that ends by this time."""
        while (first_ns := self._buffers.start_ns) is not None:
            start_ns = max(self._next_ns, first_ns // GRID.hop_ns * GRID.hop_ns)
            if start_ns + GRID.window_ns > until_ns:
                return
            self._add_window(start_ns)
            self._next_ns = start_ns + GRID.hop_ns
            self._buffers.discard_before(self._next_ns)

    def _add_window(self, start_ns: int) -> None:
        spectra = np.zeros_like(self._corrections)
        loudness = np.full(len(self.stations), np.inf)
        for number, station in enumerate(self.stations):
            window = self._buffers.window(
                station, self._channels[station], start_ns, start_ns + GRID.window_ns
            )
            self._channels[station] = window.channel
            if window.vertical is not None and np.ptp(window.vertical.samples):
                spectrum = transform(window.vertical, start_ns, GRID)
                spectra[number, : len(spectrum.values)] = spectrum.values
                self._powers[number].append(float(spectrum.power[GRID.cell_starts[0] :].sum()))
                loudness[number] = self._powers[number][-1] / median(self._powers[number])
        spectra *= self._corrections
        weights = 1 / np.maximum.outer(loudness, loudness).clip(1)[..., np.newaxis] ** 2
        self.cross += weights * spectra[:, np.newaxis] * spectra.conj()
        self.power += weights * np.abs(spectra[:, np.newaxis]) ** 2 * (spectra != 0)
        self.window_counts += weights[..., 0] > 0
