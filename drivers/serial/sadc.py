"""The frames of SARA's SADC boards: 7-bit data between an opening and a closing byte."""

import re
from datetime import UTC, datetime

from drivers.serial.events import Event, Loss, TimeMark

TIME_OPENER = 0x81
FIRST_CHANNEL_OPENER = 0x82
GPS_SYNC_FLAG = 0x20
MOST_CHANNELS_STARTED = 4
"""The 16-channel board takes another rate command, which is not sent."""

_SET_RATE = 0x84
_BASE_RATE_HZ = 200
_FRAME = re.compile(rb"[\x81-\x91][\x00-\x7f]{2,7}[\xf0-\xff]")
_LONGEST_FRAME_BYTES = 9
_MOST_SKIPPED_BYTES = 1024


def rate_command(sample_rate_hz: float, channel_count: int) -> bytes:
    """Start the board's first channels."""
    divisor = round(_BASE_RATE_HZ / sample_rate_hz)
    return bytes([_SET_RATE] + [divisor] * channel_count).ljust(6, b"\0")


class SadcParser:
    """Gathers one frame of each channel into a row. Further channels are passed over."""

    waiting = 0

    def __init__(self, bits: int, channel_count: int) -> None:
        self._bits = bits
        self._channel_count = channel_count
        self._unread = b""
        self._values: dict[int, int] = {}
        self._last_channel = -1

    def feed(self, data: bytes, final: bool) -> list[Event]:
        data = self._unread + data
        events: list[Event] = []
        at = 0
        for match in _FRAME.finditer(data):
            if match.start() > at:
                events.append(Loss(0, content=data[at : match.start()]))
            events += self._take(match[0])
            at = match.end()
        if len(data) - at > _MOST_SKIPPED_BYTES:
            events.append(Loss(0, content=data[at:-_LONGEST_FRAME_BYTES]))
            at = len(data) - _LONGEST_FRAME_BYTES
        self._unread = data[at:]
        return events

    def _take(self, frame: bytes) -> list[Event]:
        if frame[0] == TIME_OPENER:
            return [_time_mark(frame) or Loss(0, content=frame)]
        channel, value = frame[0] - FIRST_CHANNEL_OPENER, self._value(frame)
        if value is None:
            return [Loss(0, content=frame)]
        if channel >= self._channel_count:
            return []
        events: list[Event] = []
        if self._values and channel <= self._last_channel:
            events.append(Loss(1, content=frame))
            self._values = {}
        self._values[channel], self._last_channel = value, channel
        if len(self._values) == self._channel_count:
            events.append(tuple(self._values.values()))
            self._values = {}
        return events

    def _value(self, frame: bytes) -> int | None:
        """The closing byte carries each data byte's top bit, and an 18-bit value's last two."""
        *data, closer = frame[1:]
        if len(data) != self._bits // 8 or (self._bits == 16 and closer < 0xFC):
            return None
        value = sum((byte | (closer >> n & 1) << 7) << 8 * n for n, byte in enumerate(data))
        if self._bits == 18:
            value |= (closer >> 2 & 3) << 16
        return value - (value >> (self._bits - 1) << self._bits)


def _time_mark(frame: bytes) -> TimeMark | None:
    try:
        year, month, day, second, minute, hour, status = frame[1:-1]
        moment = datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    return TimeMark(int(moment.timestamp()), locked=bool(status & GPS_SYNC_FLAG))
