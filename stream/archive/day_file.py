"""One day file of the archive, open for appending."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from stream.archive.day_index import DayIndex
from stream.archive.repair import ends_soundly, repair
from stream.archive.sds import DayName
from stream.records import BadRecordError, Header
from stream.unpack import unpack

# Bytes before this are a running number and a quality letter, which a server may rewrite.
_CONTENT_OFFSET = 8
# A backlog that is sent twice is compared with this many held records for each read of the file.
_READ_AHEAD_RECORDS = 32


class DayFile:
    """Locked against other writers, and repaired before anything is appended."""

    def __init__(self, root: Path, name: DayName) -> None:
        self.path = name.path(root)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._index = DayIndex(self.path)
        self._expected: set[bytes] = set()
        self._descriptor = _open_locked(self.path)
        try:
            self._index.refresh()
            if not self._is_sound():
                repair(self._descriptor, self.path, name.damaged_path(root))
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)
                replaced, self._descriptor = self._descriptor, _open_locked(self.path)
                os.close(replaced)
                self._index = DayIndex(self.path)
                self._index.refresh()
        except OSError:
            self.close()
            raise

    def _is_sound(self) -> bool:
        size = os.fstat(self._descriptor).st_size
        return not size or (self._index.record_bytes == size and ends_soundly(self._descriptor))

    def holds(self, header: Header, record: bytes) -> bool:
        """Whether the file has this record, or all of its samples packed another way."""
        middle_ns = (header.start_ns + header.end_ns) // 2
        if header.is_waveform and not self._index.spans.covers(middle_ns):
            return False
        content = record[_CONTENT_OFFSET:]
        if content not in self._expected:
            ahead_ns = _READ_AHEAD_RECORDS * (header.end_ns - header.start_ns)
            held = self._index.records(header.start_ns - 1, header.end_ns + ahead_ns + 1)
            self._expected = {other[_CONTENT_OFFSET:] for _, other in held}
        if content in self._expected:
            return True
        return header.is_waveform and self._holds_samples(header, record)

    def _holds_samples(self, header: Header, record: bytes) -> bool:
        missing = dict(enumerate(unpack(record, header)))
        for held, other in self._index.records(header.start_ns, header.end_ns):
            if held.sample_rate_hz == header.sample_rate_hz:
                shift = round((held.start_ns - header.start_ns) * header.sample_rate_hz / 1e9)
                with suppress(BadRecordError):
                    for place, sample in enumerate(unpack(other, held), shift):
                        if missing.get(place) == sample:
                            del missing[place]
        return not missing

    def append(self, header: Header, record: bytes) -> None:
        """Write the whole record, or raise OSError and leave the file as it was."""
        if not os.fstat(self._descriptor).st_nlink:
            raise OSError(errno.ESTALE, f"{self.path.name} was deleted or replaced")
        try:
            written = 0
            while written < len(record):
                written += os.pwrite(self._descriptor, record[written:], self._index.size + written)
        except OSError:
            os.ftruncate(self._descriptor, self._index.size)
            raise
        self._index.add(self._index.size, header, record)

    def close(self) -> None:
        # Other programs refuse an empty file.
        with suppress(OSError):
            status = os.fstat(self._descriptor)
            if status.st_nlink and not status.st_size:
                self.path.unlink()
        with suppress(OSError):
            os.close(self._descriptor)


def repair_tail(root: Path, name: DayName) -> None:
    """Repair a file if its last record is torn. A sound file costs one small read."""
    with name.path(root).open("rb") as file:
        if ends_soundly(file.fileno()):
            return
    DayFile(root, name).close()


def _open_locked(path: Path) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise OSError(errno.EBUSY, f"Another process is writing {path.name}") from None
    return descriptor
