"""A leading counter or device time, which tells exactly how many rows went missing."""

from collections import deque
from itertools import pairwise
from statistics import median

from drivers.serial.events import Event, Loss, Row

_STEPS_AVERAGED = 32
_MOST_ODD_STEPS = 4
# A column that falls has wrapped or restarted. A wrap is believed only if it loses this few.
_MOST_LOST_IN_A_WRAP = 16


class CounterCheck:
    """Takes the first column off each row, and puts a Loss where that column jumps.

    A row that jumps waits for the next one, since a damaged digit looks like a jump as well.
    A device's time may be in any unit: its usual step is learnt from the rows.
    """

    def __init__(self, is_time: bool) -> None:
        self._is_time = is_time
        self._steps: deque[float] = deque(maxlen=_STEPS_AVERAGED)
        self._last: float | None = None
        self._jumped: Row | None = None
        self._guessed = 0

    @property
    def waiting(self) -> int:
        return int(self._jumped is not None)

    def feed(self, events: list[Event]) -> list[Event]:
        if self._is_time and not self._steps:
            stamps = [event[0] for event in events if isinstance(event, tuple)]
            self._steps.extend(later - earlier for earlier, later in pairwise(stamps))
        checked: list[Event] = []
        for event in events:
            if isinstance(event, Loss):
                self._guessed += event.count
            elif isinstance(event, tuple):
                checked += self._take(event)
        return checked

    def _take(self, row: Row) -> list[Event]:
        events: list[Event] = []
        jumped, self._jumped = self._jumped, None
        if jumped and self._last is not None:
            self._steps.append(row[0] - jumped[0])
            lost = self._lost(self._last, jumped[0])
            in_order = lost is not None and jumped[0] < row[0]
            if in_order or self._lost(jumped[0], row[0]) == 0:
                events += [Loss(self._guessed) if lost is None else Loss(lost, True), jumped[1:]]
                self._last, self._guessed = jumped[0], 0
            else:
                self._guessed += 1
        if self._last is None or self._lost(self._last, row[0]) == 0:
            if self._last is not None:
                self._steps.append(row[0] - self._last)
            self._last, self._guessed = row[0], 0
            events.append(row[1:])
        else:
            self._jumped = row
        return events

    def _lost(self, earlier: float, later: float) -> int | None:
        """The rows missing between two values of the column. None where it does not say."""
        step, slack = self._usual_step(isinstance(later, int)) if self._is_time else (1, 0.5)
        if step <= 0 or abs(later - earlier - step) <= slack:
            return 0
        if later > earlier:
            return max(round((later - earlier) / step) - 1, 0)
        if later == 0 and not self._guessed:
            return 0
        lost = round((later + 2 ** int(earlier).bit_length() - earlier) / step) - 1
        return lost if 0 <= lost <= _MOST_LOST_IN_A_WRAP else None

    def _usual_step(self, whole: bool) -> tuple[float, float]:
        """The step of the device's time, and how far rounding and jitter move it."""
        step = median(self._steps)
        deviations = sorted(abs(other - step) for other in self._steps)
        jitter = deviations[max(len(deviations) - _MOST_ODD_STEPS, 0)]
        return step, max(step / 2, 1.5 * jitter, int(whole))
