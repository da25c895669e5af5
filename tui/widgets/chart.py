"""A figure with its title and legend."""

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content

from tui.widgets.figure import Figure
from tui.widgets.plot import Plot
from tui.widgets.words import Words, inked


class Chart(Vertical):
    def __init__(self, id: str | None = None) -> None:
        super().__init__(id=id)
        self.figure: Figure | None = None
        self._caption = Words(classes="caption")
        self._absent = Words(classes="absent")
        self._plot = Plot()

    def compose(self) -> ComposeResult:
        yield self._caption
        yield self._absent
        yield self._plot

    def show(self, figure: Figure) -> None:
        if figure == self.figure:
            return
        self.figure = figure
        self.set_class(not figure.is_empty, "drawn")
        self._caption.show(Content("  ").join([inked(figure.title, bold=True), *_legend(figure)]))
        self._absent.show(inked(figure.absent, "faint"))
        self._plot.show(figure)


def _legend(figure: Figure) -> list[Content]:
    entries = [
        (series.mark, series.name, series.ink)
        for series in reversed(figure.series)
        if series.name and not series.is_empty
    ]
    if figure.band is not None and entries:
        entries.append(("┊┊", "target", "faint"))
    # No-break spaces keep an entry on one line.
    return [inked(f"{mark} {name}".replace(" ", "\u2800"), ink) for mark, name, ink in entries]
