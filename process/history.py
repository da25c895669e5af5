"""The verdicts of a run, in bounded memory."""

from copy import copy
from typing import Self

from stream.result import HistoryEntry

# A day of minutes. Before that, only changes of state are kept, and only so many of them.
_MOST_RECENT = 1440
_MOST_OLD = 500


class History:
    def __init__(self) -> None:
        self._old: tuple[HistoryEntry, ...] = ()
        self._recent: tuple[HistoryEntry, ...] = ()

    @property
    def entries(self) -> tuple[HistoryEntry, ...]:
        return self._old + self._recent

    def add(self, entry: HistoryEntry) -> None:
        """A second entry for the same time replaces the first."""
        if self._recent and self._recent[-1].elapsed_s == entry.elapsed_s:
            self._recent = self._recent[:-1]
        self._recent += (entry,)
        if len(self._recent) > _MOST_RECENT:
            oldest, self._recent = self._recent[0], self._recent[1:]
            if not self._old or self._old[-1].state != oldest.state:
                self._old = (*self._old, oldest)[-_MOST_OLD:]

    def __deepcopy__(self, memo: object) -> Self:
        return copy(self)  # The tuples are never modified.
