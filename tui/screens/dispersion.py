"""The dispersion curve, with its numbers beside it where there is room."""

from textual.app import ComposeResult

from stream.result import DispersionPoint, Verdict
from tui.curves import dispersion_figure, half_width
from tui.screens.page import Page
from tui.view import View
from tui.widgets.chart import Chart
from tui.widgets.table import Cell, Table
from tui.wording import figure, percent


class DispersionPage(Page):
    NAMES = ("Dispersion", "Curve")
    PURPOSE = "wave speed against frequency; low frequencies see deep"

    def compose(self) -> ComposeResult:
        yield Chart()
        yield Table(">Hz", ">m/s", ">±", ">Plain", "Target")

    def draw(self, view: View) -> None:
        result = view.result
        self.query_one(Chart).show(dispersion_figure(result))
        points = [point for point in result.dispersion if point.resolved] if result else []
        self.query_one(Table).show([_row(point, result.verdict) for point in points if result])


def _row(point: DispersionPoint, verdict: Verdict) -> list[Cell]:
    width = half_width(point)
    mark: Cell = ""
    if verdict.band_hz and verdict.band_hz[0] <= point.frequency_hz <= verdict.band_hz[1]:
        met = width is not None and width <= verdict.precision
        mark = ("✓ met", "good") if met else ("✗ rough", "caution")
    velocity, plain = figure(point.velocity_m_s), figure(point.uncorrected_m_s)
    return [f"{point.frequency_hz:.2f}", velocity, percent(width), plain, mark]
