"""A field note, which the run stamps with the time."""

from textual.app import ComposeResult
from textual.widgets import Input, Static

from stream.settings import Note
from tui.dialogs.dialog import RequestDialog
from tui.wording import printable

_LONGEST_NOTE = 500


class NoteDialog(RequestDialog):
    HEADING = "Field note"
    KEYS = "Enter saves · Esc cancels"

    def compose_body(self) -> ComposeResult:
        yield Static("Stored with the run and the time, and printed in the report.")
        yield Input(placeholder="Truck parked beside S3", max_length=_LONGEST_NOTE)
        yield self.outcome

    def on_input_submitted(self, event: Input.Submitted) -> None:
        if text := printable(event.value).strip():
            self.submit(Note(0, text), "Note saved.")
        else:
            self.action_close()
