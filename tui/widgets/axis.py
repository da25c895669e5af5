"""Linear and logarithmic axes. textual-plot has only linear ones, so it is given logarithms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

from rich.markup import escape
from textual_plot import AxisFormatter

# From many ticks a decade to few. The first that leaves room for the labels is used.
_LOG_STEPS = (
    (1, 1.5, 2, 3, 4, 5, 6, 8),
    (1, 1.5, 2, 3, 5, 7),
    (1, 2, 3, 5),
    (1, 2, 5),
    (1, 3),
    (1,),
)
_MARGIN = 0.04


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    unit: str = ""
    log: bool = False
    step: float | None = None
    """Between ticks, where round numbers would not do."""
    names: tuple[str, ...] | None = None
    """Labels for the values 0, -1, -2 and so on, in place of numbers."""

    @classmethod
    def around(cls, values: Iterable[float | None], unit: str = "", *, log: bool = False) -> "Axis":
        """An axis that holds the values, with a margin."""
        known = [value for value in values if value is not None and (value > 0 or not log)] or [1]
        low, high = min(known), max(known)
        if log:
            factor = max((high / low) ** _MARGIN, 1.05)
            return cls(low / factor, high * factor, unit, log)
        margin = _MARGIN * (high - low) or 1
        return cls(low - margin, high + margin, unit)

    def place(self, value: float | None) -> float | None:
        """Where a value lies on the plot's own linear scale. None where it has no place."""
        if value is None or not self.log:
            return value
        return log10(value) if value > 0 else None

    @property
    def limits(self) -> tuple[float, float]:
        return (log10(self.low), log10(self.high)) if self.log else (self.low, self.high)


class Ticks(AxisFormatter):
    """Round values on an axis, no more than ``room`` of them."""

    def __init__(self, axis: Axis, room: int) -> None:
        self._axis = axis
        self._room = max(room, 2)

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        if self._axis.names is not None:
            return [-index for index in range(len(self._axis.names))]
        if not self._axis.log:
            return self._even(min_, max_)
        for steps in _LOG_STEPS:
            decades = range(floor(min_), ceil(max_))
            ticks = [decade + log10(step) for decade in decades for step in steps]
            ticks = [tick for tick in ticks if min_ <= tick <= max_]
            if len(ticks) <= self._room:
                break
        if len(ticks) < min(3, self._room) and max_ - min_ < 1:
            return [log10(tick) for tick in self._even(10**min_, 10**max_)]
        return ticks

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        if self._axis.names is not None:
            return [escape(name) for name in self._axis.names]
        return [f"{10**tick if self._axis.log else tick:g}" for tick in ticks]

    def _even(self, low: float, high: float) -> list[float]:
        least = (high - low) / self._room
        power = 10.0 ** floor(log10(least))
        step = self._axis.step or next(
            factor * power for factor in (1, 2, 5, 10) if factor * power >= least
        )
        return [count * step for count in range(ceil(low / step), floor(high / step) + 1)]
