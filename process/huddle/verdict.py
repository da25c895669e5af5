"""Whether the sensors of a huddle can share an array, and what to mend if not."""

import numpy as np

from process.huddle.pair import LEAST_FREQUENCIES, PHASE_TOLERANCE_DEG, Comparison, compare
from process.huddle.sums import GRID, HuddleSums
from stream.arrays import Flags
from stream.huddle import Huddle, HuddlePoint, HuddleSensor

LEAST_WINDOWS = 10
"""With fewer, unrelated sensors look coherent by chance."""
# Seven degrees at 20 Hz. Clocks locked to GPS agree a hundred times better.
_CLOCK_TOLERANCE_S = 0.001
# Sensors tens of metres apart agree below this too, and their travel times would pass for clocks.
_LEAST_TOP_HZ = 5.0


def judge(sums: HuddleSums) -> Huddle:
    """The reference is the sensor that agrees most with the others, so a fault names the faulty."""
    count = len(sums.stations)
    comparisons = {
        (one, other): compare(
            sums.cross[one, other], sums.power[one, other], sums.power[other, one]
        )
        for one in range(count)
        for other in range(count)
        if one != other and sums.window_counts[one, other] >= LEAST_WINDOWS
    }

    def support(other: int) -> tuple[int, bool]:
        theirs = [pair for (_, to), pair in comparisons.items() if to == other]
        alike_count = sum(_sensor("", pair).alike for pair in theirs)
        return alike_count, any(pair.coherent.any() for pair in theirs)

    reference = max(range(count), key=support)
    others = {
        sums.stations[n]: comparisons.get((n, reference)) for n in range(count) if n != reference
    }
    sensors = tuple(_sensor(station, pair) for station, pair in others.items())
    agrees = [
        pair.agrees if pair else np.zeros(len(GRID.frequencies_hz), bool)
        for pair in others.values()
    ]
    band_hz = _widest_band_hz(np.all(agrees, axis=0))
    unlike = [sensor.station for sensor in sensors if not sensor.alike]
    if unlike or band_hz is None:
        message = f"Not matching {sums.stations[reference]}: {', '.join(unlike or others)}"
    else:
        message = f"The sensors can share an array from {band_hz[0]:.2g} to {band_hz[1]:.3g} Hz"
    return Huddle(
        reference=sums.stations[reference],
        alike=not unlike and band_hz is not None,
        message=message,
        usable_band_hz=band_hz,
        sensors=sensors,
    )


def _sensor(station: str, pair: Comparison | None) -> HuddleSensor:
    if pair is None:
        message = "it is dead, or has under two minutes of data beside the reference's"
        return HuddleSensor(station=station, alike=False, message=message)
    curve = tuple(
        HuddlePoint(*(float(f"{value:.4g}") for value in point))
        for point in zip(
            GRID.frequencies_hz, pair.gain, pair.phase_deg, pair.coherence, strict=True
        )
        if point[3] > 0
    )
    coherent_hz = _widest_band_hz(pair.coherent)
    if coherent_hz is None or coherent_hz[1] < _LEAST_TOP_HZ:
        message = (
            "it does not record the same motion: stand it within a metre of the others, "
            "and check its coupling, its cable and its clock"
        )
        return HuddleSensor(station=station, alike=False, message=message, curve=curve)
    faults = _faults(pair)
    return HuddleSensor(
        station=station,
        alike=not faults,
        message="; ".join(faults) or "alike",
        gain=float(f"{np.median(pair.gain[pair.coherent]):.4g}"),
        reversed_polarity=pair.is_reversed,
        clock_offset_s=round(pair.ahead_s, 5),
        largest_phase_deg=round(float(np.abs(pair.phase_deg[pair.coherent]).max()), 1),
        coherence=round(float(np.median(pair.coherence[pair.coherent])), 3),
        usable_band_hz=_widest_band_hz(pair.agrees),
        curve=curve,
    )


def _faults(pair: Comparison) -> list[str]:
    faults = []
    if pair.is_reversed:
        faults.append("its polarity is reversed: swap its two signal wires")
    if abs(pair.ahead_s) > _CLOCK_TOLERANCE_S:
        faults.append(
            f"its clock is {abs(pair.ahead_s) * 1000:.1f} ms "
            f"{'ahead' if pair.ahead_s > 0 else 'behind'}: check its GPS lock"
        )
    if band_hz := _widest_band_hz(pair.coherent & (np.abs(pair.phase_deg) > PHASE_TOLERANCE_DEG)):
        faults.append(
            f"its phase differs from {band_hz[0]:.2g} to {band_hz[1]:.3g} Hz: "
            "correct it with the sensors' responses, or keep out of that band"
        )
    return faults


def _widest_band_hz(flags: Flags) -> tuple[float, float] | None:
    runs = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    first, end = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    if end - first < LEAST_FREQUENCIES:
        return None
    low_hz, high_hz = GRID.frequencies_hz[[first, end - 1]].round(2).tolist()
    return low_hz, high_hz
