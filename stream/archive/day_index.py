"""Find the records of a time span in a day file that grows, without reading it all again."""

import os
from array import array
from collections.abc import Iterator
from pathlib import Path

from stream.records import LONGEST_RECORD, Header, find_records
from stream.spans import Spans

# The index knows the times in each page of the file: 32 kB of index for a day at 100 Hz.
_PAGE_BYTES = 16_384
_READ_BYTES = 4 * LONGEST_RECORD


def read_records(descriptor: int, offset: int) -> Iterator[tuple[int, Header, bytes]]:
    """The offset, header and bytes of each whole record from ``offset`` to the end of a file."""
    while True:
        data = os.pread(descriptor, _READ_BYTES, offset)
        used = 0
        for place, header in find_records(data):
            used = place + header.length
            yield offset + place, header, data[place:used]
        if len(data) < _READ_BYTES:
            return
        offset += max(used, len(data) - LONGEST_RECORD)


class DayIndex:
    """Records may lie in any order. A missing file is an empty one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._clear()

    def _clear(self) -> None:
        self.spans = Spans()
        self.size = 0
        """Bytes up to the end of the last whole record."""
        self.record_bytes = 0
        """Less than ``size`` where rubbish lies between records."""
        self.last_record = b""
        self._page_offsets = array("q")
        self._page_starts_ns = array("q")
        self._page_ends_ns = array("q")

    def refresh(self) -> None:
        """Take in what has been appended. Start again if a repair has changed the file."""
        try:
            with self.path.open("rb", buffering=0) as file:
                length = len(self.last_record)
                if os.pread(file.fileno(), length, self.size - length) != self.last_record:
                    self._clear()
                for offset, header, record in read_records(file.fileno(), self.size):
                    self.add(offset, header, record)
        except (FileNotFoundError, NotADirectoryError):
            self._clear()

    def add(self, offset: int, header: Header, record: bytes) -> None:
        if not self._page_offsets or offset - self._page_offsets[-1] >= _PAGE_BYTES:
            self._page_offsets.append(offset)
            self._page_starts_ns.append(header.start_ns)
            self._page_ends_ns.append(header.end_ns)
        else:
            self._page_starts_ns[-1] = min(self._page_starts_ns[-1], header.start_ns)
            self._page_ends_ns[-1] = max(self._page_ends_ns[-1], header.end_ns)
        if header.is_waveform:
            self.spans.add(header.start_ns, header.end_ns, header.half_sample_ns)
        self.size = offset + header.length
        self.record_bytes += header.length
        self.last_record = record

    def records(self, start_ns: int, end_ns: int) -> Iterator[tuple[Header, bytes]]:
        """Those that overlap the span, in the order of the file."""
        times_ns = enumerate(zip(self._page_starts_ns, self._page_ends_ns, strict=True))
        for page in [page for page, (low, high) in times_ns if high > start_ns and low < end_ns]:
            first, last, *_ = (*self._page_offsets[page : page + 2], self.size)
            with self.path.open("rb", buffering=0) as file:
                data = os.pread(file.fileno(), last - first, first)
            for offset, header in find_records(data):
                if header.start_ns < end_ns and header.end_ns > start_ns:
                    yield header, data[offset : offset + header.length]
