"""The canvas of a plot, with a frame one cell thick around it."""

from collections.abc import Iterable
from typing import SupportsFloat

from textual.strip import Strip
from textual_hires_canvas import Canvas, HiResMode

_BRAILLE = 0x2800
# Unicode's bit for each dot of a braille cell, by row and column.
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


class Paper(Canvas):
    def render_line(self, y: int) -> Strip:
        # The library's empty rows have no style, on which Textual's NO_COLOR filter crashes.
        strip = super().render_line(y)
        return strip if strip.cell_length else Strip([], 0)

    def set_hires_pixels(
        self,
        coordinates: Iterable[tuple[SupportsFloat, SupportsFloat]],
        hires_mode: HiResMode | None = None,
        style: str = "white",
    ) -> None:
        """Add braille dots. Unlike the library's, lines that share a cell keep each other's."""
        width, height = self._canvas_size
        for pixel in coordinates:
            x, y = float(pixel[0]), float(pixel[1])
            if 0 <= x < width and 0 <= y < height:
                column, row = int(x), int(y)
                below = ord(self._buffer[row][column]) - _BRAILLE
                dots = _DOT_BITS[int(4 * y) % 4][int(2 * x) % 2] | (below if 0 < below < 256 else 0)
                self._buffer[row][column] = chr(_BRAILLE + dots)
                self._styles[row][column] = style
        self.refresh()

    def is_blank(self, start: int, end: int, row: int) -> bool:
        """Whether these columns of a row are inside the frame, with nothing in them."""
        width, height = self._canvas_size
        inside = 0 < start < end < width and 0 < row < height - 1
        return inside and set(self._buffer[row][start:end]) == {" "}

    def shade(self, first: int, last: int, style: str, *, edge_style: str) -> None:
        """Shade the columns from first to last, and rule those two so that no colour is needed."""
        width, height = self._canvas_size
        for row in range(1, height - 1):
            for column in range(max(first, 1), min(last, width - 2) + 1):
                if column in (first, last) and self._buffer[row][column] == " ":
                    self.set_pixel(column, row, "┊", edge_style)
                self._styles[row][column] += f" {style}"
