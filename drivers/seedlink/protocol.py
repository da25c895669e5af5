"""What both ends of a SeedLink 3 link agree on: numbers, times and packets."""

from datetime import UTC, datetime, timedelta

DEFAULT_PORT = 18000
SEQUENCE_MASK = 0xFFFFFF
"""Sequence numbers have 24 bits, and wrap."""
SIGNATURE_LENGTH = 8
INFO_RECORD_LENGTH = 512

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def sequence_text(number: int) -> str:
    return f"{number & SEQUENCE_MASK:06X}"


def data_packet(number: int, record: bytes) -> bytes:
    return b"SL" + sequence_text(number).encode() + record


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + time_ns // 1000 * _MICROSECOND


def to_ns(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND * 1000


def time_text(time_ns: int) -> str:
    """The whole second at or before a time, as commands give it."""
    return f"{to_datetime(time_ns):%Y,%m,%d,%H,%M,%S}"


def time_words(time_ns: int) -> str:
    """The same for people."""
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%SZ}"


def parse_time(text: str) -> int:
    """Raises ValueError unless the text is six numbers that make a time."""
    year, month, day, hour, minute, second = map(int, text.split(","))
    try:
        return to_ns(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
    except OverflowError as error:
        raise ValueError(text) from error
