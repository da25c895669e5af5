"""Take out of a day file what a crash or a power cut left half written."""

import os
from pathlib import Path

from pymseed import DataEncoding

from stream.archive.day_index import read_records
from stream.durable import replace_file
from stream.records import LONGEST_RECORD, Header, find_records
from stream.spans import Span, Spans
from stream.unpack import is_damaged

_SAMPLE_BYTES = {
    DataEncoding.INT16: 2,
    DataEncoding.INT32: 4,
    DataEncoding.FLOAT32: 4,
    DataEncoding.FLOAT64: 8,
}
# A live sensor does not give this many zeros in a row.
_ZERO_FILL_SAMPLES = 8


def ends_soundly(descriptor: int) -> bool:
    """A quick look at the last record alone."""
    size = os.fstat(descriptor).st_size
    for length in (512, 4096, LONGEST_RECORD):
        tail = os.pread(descriptor, length, max(size - length, 0))
        for offset, header in find_records(tail):
            if offset + header.length == len(tail):
                return not _is_torn(header, tail[offset:], b"")
    return False


def repair(descriptor: int, path: Path, damaged_path: Path) -> None:
    """Leave only whole records. What is cut out goes to ``damaged_path``, unless it is zeros.

    Damage before the last good record makes this replace the file, so open it again.
    """
    size = os.fstat(descriptor).st_size
    sound = _sound_bytes(descriptor)
    unsound = list(sound.gaps(0, size))
    if not unsound:
        return
    for extent in unsound:
        if cut := _read(descriptor, extent).rstrip(b"\0"):
            keep_damaged(damaged_path, cut)
    if unsound[0][1] == size:
        os.ftruncate(descriptor, unsound[0][0])
        os.fsync(descriptor)
    else:
        replace_file(path, b"".join(_read(descriptor, extent) for extent in sound))


def keep_damaged(path: Path, content: bytes) -> None:
    """Append bytes to a file of damaged ones, once however often they are met."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 4 * LONGEST_RECORD, 0))
        if content not in file.read():
            file.write(content)


def _sound_bytes(descriptor: int) -> Spans:
    """Only a record that no other follows directly can be torn, so only those are decoded."""
    sound = Spans()

    def settle(offset: int, header: Header, record: bytes) -> None:
        if not _is_torn(header, record, os.pread(descriptor, 8, offset + header.length)):
            sound.add(offset, offset + header.length)

    previous = None
    for found in read_records(descriptor, 0):
        if previous and previous[0] + previous[1].length == found[0]:
            sound.add(previous[0], found[0])
        elif previous:
            settle(*previous)
        previous = found
    if previous:
        settle(*previous)
    return sound


def _is_torn(header: Header, record: bytes, following: bytes) -> bool:
    if header.encoding not in _SAMPLE_BYTES:
        return is_damaged(record, header)
    # Uncompressed samples have no check, so look for the zeros themselves.
    width = _SAMPLE_BYTES[DataEncoding(header.encoding)]
    samples = record[header.data_offset :][: header.sample_count * width]
    if following:
        return not any(samples[-width:])
    return any(samples) and not any(samples[-_ZERO_FILL_SAMPLES * width :])


def _read(descriptor: int, extent: Span) -> bytes:
    return os.pread(descriptor, extent[1] - extent[0], extent[0])
