"""When samples were taken, judged from when they arrived.

Delay only ever adds, so the sample clock is a straight line under the earliest arrivals.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.arrays import Flags, Floats

# A line rests on two arrivals. How far above it the next few lie shows how well it is known.
_SUPPORTING_ARRIVALS = 4
_LEAST_SCATTER_S = 0.0001


@dataclass(frozen=True)
class Line:
    """t = origin + n × period, for the sample with index n."""

    origin_s: float
    period_s: float

    def time_s(self, index: float) -> float:
        return self.origin_s + index * self.period_s


@dataclass(frozen=True)
class Arrivals:
    """For each read of the port: the index of its last sample, and its time."""

    indices: Floats
    times_s: Floats

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def span_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0])

    def where(self, kept: Flags) -> Self:
        return type(self)(self.indices[kept], self.times_s[kept])

    def delays_s(self, line: Line) -> Floats:
        return self.times_s - line.origin_s - self.indices * line.period_s

    def line_with(self, period_s: float) -> Line:
        """The latest line of this period that no arrival comes before."""
        return Line(float(np.min(self.times_s - self.indices * period_s)), period_s)

    def fit(self) -> Line:
        """Minimise Σ d_i, subject to d_i = t_i − origin − n_i × period ≥ 0. Needs two arrivals.

        The answer is the edge of the lower convex hull that spans the mean index. It is found by
        taking the tangent to each side from the other in turn.
        """
        split = int(np.searchsorted(self.indices, self.indices.mean()))
        n, t = self.indices, self.times_s
        left, tried = 0, set()
        while left not in tried:
            tried.add(left)
            right = split + int(np.argmin((t[split:] - t[left]) / (n[split:] - n[left])))
            left = int(np.argmax((t[right] - t[:split]) / (n[right] - n[:split])))
        return self.line_with(float((t[right] - t[left]) / (n[right] - n[left])))

    def scatter_s(self, line: Line) -> float:
        """How sharply the earliest arrivals mark out the line."""
        return max(float(np.sort(self.delays_s(line))[:_SUPPORTING_ARRIVALS][-1]), _LEAST_SCATTER_S)

    def rate_error(self, line: Line) -> float:
        """The relative error to be expected of a fitted period."""
        return 2 * self.scatter_s(line) / self.span_s

    def median_period_s(self) -> float:
        """Coarser than the fit, but not misled by a pause. Needs two arrivals."""
        lag = max(len(self) // 8, 1)
        steps_s = self.times_s[lag:] - self.times_s[:-lag]
        return float(np.median(steps_s / (self.indices[lag:] - self.indices[:-lag])))
