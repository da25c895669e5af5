"""The rate and the gaps of a recording, from a column of rounded time stamps."""

from pathlib import Path

import numpy as np

from drivers.files.piece import UnusableColumnsError, checked_rate_hz, tidy_rate_hz
from stream.arrays import Floats

# Jumps in more rows than this are not gaps: the stamps are too coarse or too jittery to use.
_MAX_JUMP_SHARE = 0.02
# Stamps are exact to a microsecond at best, as seconds since 1970 in 64 bits are.
_FINEST_STAMP_S = 1e-6
_LATEST_S = 4.2e9
# No sensor of ground motion is sampled so slowly: such steps count rows or milliseconds.
_LONGEST_STEP_S = 0.5


class TimeColumn:
    """Takes the stamps chunk by chunk, and keeps only where each unbroken stretch begins."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._step_s = 0.0
        self._last_s = np.nan
        self._row_count = 0
        self._even_steps = 0
        self._even_s = 0.0
        self._rounding_s = _FINEST_STAMP_S
        self.stretches: list[tuple[int, float]] = []
        """The first row of each, and its time."""

    def add(self, times_s: Floats) -> None:
        if not (np.abs(times_s) < _LATEST_S).all():
            raise self._uneven("has a blank or impossible time")
        steps_s = np.diff(times_s, prepend=self._last_s)
        if not self._step_s and len(times_s) > 1:
            self._step_s = float(np.nanmedian(steps_s))
        even = np.abs(steps_s - self._step_s) < 0.6 * self._step_s
        self.stretches += [
            (self._row_count + row, times_s[row]) for row in np.flatnonzero(~even).tolist()
        ]
        if even.any():
            self._even_steps += int(even.sum())
            self._even_s += float(steps_s[even].sum())
            self._rounding_s = max(self._rounding_s, float(np.ptp(steps_s[even])))
        self._last_s = times_s[-1]
        self._row_count += len(times_s)
        if len(self.stretches) > 2 + _MAX_JUMP_SHARE * self._row_count:
            raise self._uneven("does not advance in even steps")

    def sample_rate_hz(self) -> float:
        if not self._even_steps:
            raise self._uneven("does not advance")
        period_s = self._even_s / self._even_steps
        if period_s > _LONGEST_STEP_S:
            raise UnusableColumnsError(
                f"{self._path}: the time column goes in steps of {period_s:g} s. If those are not "
                "seconds, head it `time (ms)`, or `sample` if it counts the rows."
            )
        checked_rate_hz(self._path, 1 / period_s)
        return tidy_rate_hz(period_s, len(self.stretches) * self._rounding_s / self._even_s)

    def _uneven(self, problem: str) -> UnusableColumnsError:
        return UnusableColumnsError(
            f"{self._path}: the time column {problem}. Give it more digits, or remove it and "
            "state the rate with a line `# sample_rate_hz = 100`. If it is no time, or half of a "
            "number with a decimal comma, add a line of headings."
        )
