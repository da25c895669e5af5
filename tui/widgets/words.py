"""Styled text that is never read as markup."""

from collections.abc import Iterable

from textual.content import Content
from textual.widgets import Static

from tui.themes import Ink
from tui.wording import printable


def inked(text: str, ink: Ink = "plain", *, bold: bool = False) -> Content:
    return Content.styled(printable(text), f"{'bold ' if bold else ''}$ink-{ink}")


def heading(text: str) -> Content:
    return inked(text.upper(), "faint", bold=True)


def ticked(passed: bool, text: str) -> Content:
    """A condition, with a sign that does not need its colour."""
    sign = inked("✓ ", "good", bold=True) if passed else inked("✗ ", "caution", bold=True)
    return sign + inked(text)


BLANK = Content("")


class Words(Static):
    """Lines of text that are laid out again only when they change."""

    _shown = BLANK

    def show(self, lines: Content | Iterable[Content]) -> None:
        content = lines if isinstance(lines, Content) else Content("\n").join(lines)
        if not content.is_same(self._shown):
            reshaped = _shape(content) != _shape(self._shown)
            self._shown = content
            self.update(content, layout=reshaped)


def _shape(content: Content) -> list[list[int]]:
    """The lengths of the words, which decide the wrapping: a ticking clock leaves them alone."""
    return [[len(word) for word in line.split(" ")] for line in content.plain.split("\n")]
