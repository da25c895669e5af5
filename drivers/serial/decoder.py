"""From a port's bytes to rows, in whichever format, with a tally of what could not be read."""

from collections.abc import Iterable

from drivers.serial.binary import BinaryParser
from drivers.serial.counter import CounterCheck
from drivers.serial.events import Event, Loss, Parser
from drivers.serial.sadc import SadcParser
from drivers.serial.source import SerialSource
from drivers.serial.text import TextParser

# Start-up rubbish can hold a row by chance, but not this many together.
_ROWS_TO_START = 3
_SHOWN_BYTES = 40


class Decoder:
    """Serves one connection."""

    def __init__(self, source: SerialSource) -> None:
        self._source = source
        self._parser = _parser_for(source)
        counted = source.first_column != "sample" or (source.frame and source.frame.counter_bytes)
        self._counter = CounterCheck(source.first_column == "time") if counted else None
        self._first_events: list[Event] | None = []
        self._latest_bytes = b""
        self._latest_unread = b""
        self.byte_count = 0
        self.row_count = 0
        self.loss_count = 0
        """Places after the start at which rows were damaged or missing."""

    @property
    def waiting(self) -> int:
        return self._parser.waiting + (self._counter.waiting if self._counter else 0)

    def feed(self, data: bytes, final: bool = False) -> list[Event]:
        self.byte_count += len(data)
        self._latest_bytes = (self._latest_bytes + data)[-_SHOWN_BYTES:]
        events = self._parser.feed(data, final)
        for event in events:
            if isinstance(event, Loss):
                self._latest_unread = event.content[:_SHOWN_BYTES]
        events = self._after_start(events)
        if self._counter:
            events = self._counter.feed(events)
        self.row_count += _count_rows(events)
        self.loss_count += sum(isinstance(event, Loss) and event.count > 0 for event in events)
        return events

    def misfit(self) -> str:
        """What comes in place of rows, and which settings to look at."""
        source = self._source
        if source.format == "text":
            columns = len(source.channels) + (source.first_column != "sample")
            shown = repr(self._latest_unread or self._latest_bytes)[1:]
            return (
                f"got {shown} where a line of {columns} number{'s' * (columns > 1)} should be. "
                "Check baud, format, channels and first_column"
            )
        return (
            f"got {self._latest_bytes[-16:].hex(' ')}, in which no frame fits. "
            f"Check baud, channels and {'frame' if source.frame else 'sadc_bits'}"
        )

    def _after_start(self, events: list[Event]) -> list[Event]:
        if self._first_events is None:
            return events
        for number, event in enumerate(events):
            if isinstance(event, Loss):
                self._first_events.clear()
                continue
            self._first_events = [*self._first_events[-2 * _ROWS_TO_START :], event]
            if _count_rows(self._first_events) == _ROWS_TO_START:
                first_events, self._first_events = self._first_events, None
                return first_events + events[number + 1 :]
        return []


def _count_rows(events: Iterable[Event]) -> int:
    return sum(isinstance(event, tuple) for event in events)


def _parser_for(source: SerialSource) -> Parser:
    channel_count = len(source.channels)
    if source.frame:
        return BinaryParser(source.frame, channel_count, source.zero_counts)
    if source.format == "sadc":
        return SadcParser(source.sadc_bits, channel_count)
    counted = source.first_column != "sample"
    return TextParser(channel_count, counted, source.separator, source.zero_counts)
