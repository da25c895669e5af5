"""A word or number to be read from two metres away."""

from textual.content import Content
from textual.reactive import reactive
from textual.style import Style
from textual.widget import Widget

from tui.widgets.font import large


class LargeText(Widget):
    text = reactive("")
    unit = reactive("")
    """Follows the text in ordinary letters."""

    def render(self) -> Content:
        unit = f" {self.unit}" if self.unit else ""
        rows = large(self.text, self.size.width - len(unit), self.size.height)
        rows[-1] += unit
        margin = " " * ((self.size.width - len(rows[-1])) // 2)
        above = "\n" * ((self.size.height - len(rows) + 1) // 2)
        content = Content(above + "\n".join(margin + row for row in rows))
        # Many fonts leave a gap between rows of blocks, which a background fills.
        return content.highlight_regex("█+", style=Style(background=self.visual_style.foreground))
