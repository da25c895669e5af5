"""What a chart shows, as plain values: two equal figures need no redrawing."""

from collections.abc import Iterable
from dataclasses import dataclass

from tui.themes import Ink
from tui.widgets.axis import Axis

Point = tuple[float, float | None]

THICK = "━━"
THIN = "──"
DOTTED = "┄┄"


@dataclass(frozen=True)
class Series:
    points: tuple[Point, ...]
    """A line breaks at a point with no value."""
    ink: Ink
    mark: str
    """THICK, THIN, DOTTED, or the character to put at each point."""
    name: str
    """For the legend, if not empty."""

    @property
    def is_empty(self) -> bool:
        return all(y is None for _, y in self.points)


def series(points: Iterable[Point], ink: Ink, mark: str = THICK, name: str = "") -> Series:
    return Series(tuple(points), ink, mark, name)


@dataclass(frozen=True)
class Label:
    """Text put beside a point, on whichever side is free."""

    x: float
    y: float
    text: str
    ink: Ink = "plain"


@dataclass(frozen=True)
class Figure:
    title: str
    x: Axis = Axis(0, 1)  # noqa: RUF009
    y: Axis = Axis(0, 1)  # noqa: RUF009
    series: tuple[Series, ...] = ()
    """In order of drawing: the last lies on top, and comes first in the legend."""
    labels: tuple[Label, ...] = ()
    band: tuple[float, float] | None = None
    """The target, shaded between these values of x."""
    to_scale: bool = False
    """Widen one axis until a unit is as long on both."""
    absent: str = "Nothing to show yet."
    """Shown in place of a figure with no points."""

    @property
    def is_empty(self) -> bool:
        return all(one.is_empty for one in self.series)
