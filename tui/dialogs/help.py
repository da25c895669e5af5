"""The keys and the screens."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widgets import Static

from tui.dialogs.dialog import Dialog
from tui.screens.page import Page
from tui.widgets.words import BLANK, inked

_KEYS = (
    ("← →", "the screen before, or after"),
    ("↑ ↓", "choose a station, scroll, or see more charts"),
    ("n", "write a field note"),
    ("x", "leave a station out, or take it back"),
    ("t", "change the target: depth or band, and precision"),
    ("c", "high contrast for sunlight, and back"),
    ("s", "stop the recording (asks first)"),
    ("q", "quit (asks first, until there is enough data)"),
)


class HelpDialog(Dialog):
    HEADING = "Help"
    KEYS = "Esc closes"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("question_mark,h,f1,q,enter", "close", show=False)
    ]

    def __init__(self, pages: Sequence[type[Page]]) -> None:
        super().__init__()
        self._pages = pages

    def compose_body(self) -> ComposeResult:
        with VerticalScroll():
            yield Static(Content("\n").join(self._lines()))

    def _lines(self) -> Iterator[Content]:
        for number, page in enumerate(self._pages, 1):
            name = inked(f"{page.NAMES[1]:<10}", bold=True)
            yield inked(f"{number:<4}", "main", bold=True) + name + inked(page.PURPOSE)
        yield BLANK
        for key, purpose in _KEYS:
            yield inked(f"{key:<4}", "main", bold=True) + inked(purpose)
