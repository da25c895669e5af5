"""A table with a cursor, which touches only the cells that change."""

from collections.abc import Sequence

from rich.text import Text
from textual.coordinate import Coordinate
from textual.widgets import DataTable

from tui.themes import Ink, colour_of
from tui.wording import printable

Cell = str | tuple[str, Ink]
"""With an ink where it should stand out."""


class Table(DataTable[Text], inherit_bindings=False):
    """Columns of numbers are named with a leading ``>``, and are set to the right."""

    # Left and right belong to the dashboard, which changes screen with them.
    BINDINGS = [  # noqa: RUF012
        ("up", "cursor_up"),
        ("down", "cursor_down"),
        ("pageup", "page_up"),
        ("pagedown", "page_down"),
        ("home", "scroll_top"),
        ("end", "scroll_bottom"),
    ]

    def __init__(self, *titles: str) -> None:
        super().__init__(cursor_type="row", cursor_foreground_priority="css")
        self._titles = titles

    def show(self, rows: Sequence[Sequence[Cell]]) -> None:
        if not self.columns:
            self.add_columns(*(self._text(title.lstrip(">"), title) for title in self._titles))
        texts = [list(map(self._text, row, self._titles)) for row in rows]
        if len(texts) != self.row_count:
            cursor_row = self.cursor_row
            self.clear().add_rows(texts)
            self.move_cursor(row=cursor_row)
            return
        for row, cells in enumerate(texts):
            for column, (cell, old) in enumerate(zip(cells, self.get_row_at(row), strict=True)):
                if (cell.plain, cell.style) != (old.plain, old.style):
                    wider = cell.cell_len > self.ordered_columns[column].content_width
                    self.update_cell_at(Coordinate(row, column), cell, update_width=wider)

    def _text(self, cell: Cell, title: str) -> Text:
        text, ink = (cell, None) if isinstance(cell, str) else cell
        style = f"bold {colour_of(ink, self.app.current_theme)}" if ink else ""
        return Text(printable(text), style, justify="right" if title[0] == ">" else "left")
