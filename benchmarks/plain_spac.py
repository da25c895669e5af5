"""The yardstick for ``process``: ObsPy read, scipy.signal.csd for each pair, and a J0 grid fit.

It gives one curve, with no intervals, verdict, history or checks on the data.

    python -m benchmarks.plain_spac FOLDER COORDINATES
"""

import sys
from itertools import combinations
from math import dist
from pathlib import Path

import numpy as np
import obspy
from scipy.signal import csd, welch
from scipy.special import j0


def main(folder: Path, coordinates: Path) -> None:
    rows = [line.split() for line in coordinates.read_text().splitlines()]
    positions = {name.split("_")[1]: (float(x), float(y)) for name, x, y in rows}
    stream = obspy.read(str(folder / "*.miniseed")).select(component="Z")
    length = min(map(len, stream))
    samples = {trace.stats.station: trace.data[:length].astype(float) for trace in stream}
    rate_hz = stream[0].stats.sampling_rate
    options = {"fs": rate_hz, "nperseg": round(20 * rate_hz)}
    power = {station: welch(values, **options)[1] for station, values in samples.items()}
    separations_m, coherency = [], []
    for one, other in combinations(samples, 2):
        frequencies_hz, cross = csd(samples[one], samples[other], **options)
        coherency.append(cross.real / np.sqrt(power[one] * power[other]))
        separations_m.append(dist(positions[one], positions[other]))
    velocities_m_s = np.geomspace(100, 1500, 500)
    for frequency_hz in np.geomspace(1, 20, 70):
        near = np.abs(frequencies_hz / frequency_hz - 1) < 0.06
        model = j0(2 * np.pi * frequency_hz * np.outer(1 / velocities_m_s, separations_m))
        misfit = ((model - np.array(coherency)[:, near].mean(axis=1)) ** 2).sum(axis=1)
        print(f"{frequency_hz:.2f} {velocities_m_s[misfit.argmin()]:.0f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
