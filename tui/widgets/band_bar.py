"""Progress across the target band, frequency by frequency."""

from math import log

from textual.content import Content
from textual.reactive import reactive
from textual.widget import Widget

from stream.result import DispersionPoint, Result
from tui.curves import half_width
from tui.themes import Ink
from tui.widgets.words import BLANK, inked
from tui.wording import figure

_Grade = tuple[str, Ink]
_READY: _Grade = ("█", "good")
_ROUGH: _Grade = ("▒", "caution")
_UNRESOLVED: _Grade = ("·", "faint")
_KEY = ((_READY, "precise enough"), (_ROUGH, "still rough"), (_UNRESOLVED, "not resolved"))


class BandBar(Widget):
    result = reactive[Result | None](None)

    def render(self) -> Content:
        if self.result is None or self.result.verdict.band_hz is None:
            return BLANK
        low_hz, high_hz = self.result.verdict.band_hz
        left, right = f"{figure(low_hz, 'Hz')} ", f" {figure(high_hz, 'Hz')}"
        width = self.size.width - len(left) - len(right)
        frequencies_hz = (low_hz * (high_hz / low_hz) ** ((n + 0.5) / width) for n in range(width))
        bar = Content("").join(inked(*_grade_at(hz, self.result)) for hz in frequencies_hz)
        key = Content("   ").join(
            inked(*grade) + inked(f" {name}", "faint") for grade, name in _KEY
        )
        gap = width + len(left) + len(right) - len(key) - len("deep") - len("shallow")
        return Content.assemble(
            inked(left, bold=True),
            bar,
            inked(right, bold=True),
            "\n",
            inked("deep" + " " * (gap // 2), "faint"),
            key,
            inked(" " * (gap - gap // 2) + "shallow", "faint"),
        )


def _grade_at(frequency_hz: float, result: Result) -> _Grade:
    def distance(point: DispersionPoint) -> float:
        return abs(log(point.frequency_hz / frequency_hz))

    low_hz, high_hz = result.verdict.band_hz or (0, 0)
    inside = (point for point in result.dispersion if low_hz <= point.frequency_hz <= high_hz)
    nearest = min(inside, key=distance, default=None)
    # The curve has 16 points an octave, so with none within 5% it does not reach here.
    if nearest is None or distance(nearest) > 0.05 or not nearest.resolved:
        return _UNRESOLVED
    width = half_width(nearest)
    return _READY if width is not None and width <= result.verdict.precision else _ROUGH
