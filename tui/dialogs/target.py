"""Change the band or depth, and the precision, that the verdict aims at."""

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Input, Label, Static

from stream.errors import InputError
from stream.result import Verdict
from stream.settings import PRECISION_LIMITS, Retarget, Target
from tui.dialogs.dialog import RequestDialog, Send


class TargetDialog(RequestDialog):
    HEADING = "Change the target"
    KEYS = "Tab moves · Enter applies · Esc cancels"

    def __init__(self, send: Send, verdict: Verdict) -> None:
        super().__init__(send)
        band_hz = verdict.band_hz if verdict.depth_m is None else None
        low_hz, high_hz = band_hz or (None, None)
        self._depth, self._low, self._high, self._precision = (
            Input("" if value is None else f"{value:.4g}", max_length=8, compact=True)
            for value in (verdict.depth_m, low_hz, high_hz, 100 * verdict.precision)
        )

    def compose_body(self) -> ComposeResult:
        yield Static("Give a depth or a band. With neither, the layout sets the band.")
        yield Horizontal(Label("Depth", classes="name"), self._depth, Label("m"))
        yield Horizontal(
            Label("or band", classes="name"), self._low, Label("to"), self._high, Label("Hz")
        )
        yield Horizontal(Label("Precision", classes="name"), self._precision, Label("%"))
        yield self.outcome

    def on_input_changed(self, event: Input.Changed) -> None:
        # A target is a depth or a band, so typing one rubs out the other.
        if event.value and event.input is not self._precision:
            for other in (self._low, self._high) if event.input is self._depth else (self._depth,):
                other.value = ""

    def on_input_submitted(self) -> None:
        try:
            self.submit(Retarget(0, self._target()), "The target is changed.")
        except InputError as error:
            self.refuse(str(error))

    def _target(self) -> Target:
        low_hz, high_hz = _number(self._low.value), _number(self._high.value)
        if (low_hz is None) != (high_hz is None):
            raise InputError("Give both ends of the band.")
        percent = _number(self._precision.value.rstrip("% "))
        least, most = (100 * limit for limit in PRECISION_LIMITS)
        if percent is None or not least <= percent <= most:
            raise InputError(f"Give a precision from {least:g} to {most:g}%.")
        band_hz = None if low_hz is None or high_hz is None else (low_hz, high_hz)
        target = Target(band_hz, _number(self._depth.value), percent / 100)
        target.check("Target")
        return target


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".")) if text.strip() else None
    except ValueError:
        raise InputError(f"'{text}' is not a number.") from None
