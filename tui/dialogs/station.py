"""Leave a station out, or take it back."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.content import Content
from textual.widgets import OptionList, Static

from stream.result import Alert, StationSummary
from stream.settings import LeaveOut, TakeBack
from tui.dialogs.dialog import RequestDialog, Send
from tui.wording import printable


class StationDialog(RequestDialog):
    HEADING = "Leave a station out, or take it back"
    KEYS = "↑ ↓ choose · Enter does it · Esc cancels"

    def __init__(
        self,
        send: Send,
        stations: Sequence[StationSummary],
        alerts: Sequence[Alert],
        selected: str | None,
    ) -> None:
        super().__init__(send)
        self._stations = stations
        self._faults = {alert.station: alert.kind.replace("_", " ") for alert in alerts}
        self._selected = selected

    def compose_body(self) -> ComposeResult:
        yield Static("A station left out is still recorded, but is not used in the curve.")
        yield OptionList(*map(self._option, self._stations), compact=True)
        yield self.outcome

    def on_mount(self) -> None:
        names = [summary.station for summary in self._stations]
        likeliest = (name for name in (self._selected, *self._faults) if name in names)
        self.query_one(OptionList).highlighted = names.index(next(likeliest, None) or names[0])

    def _option(self, summary: StationSummary) -> Content:
        text = f"{'Take back' if summary.left_out else 'Leave out'} {summary.station}"
        if fault := self._faults.get(summary.station):
            text += f"  ▲ {fault}"
        return Content(printable(text))

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        summary = self._stations[event.option_index]
        name = printable(summary.station)
        if summary.left_out:
            self.submit(TakeBack(0, summary.station), f"{name} is taken back.")
        else:
            self.submit(LeaveOut(0, summary.station), f"{name} is left out.")
