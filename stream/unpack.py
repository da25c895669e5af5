"""Unpack and check a record's samples without NumPy, which a SeedLink driver does not load."""

from array import array

from pymseed import DataEncoding, MiniSEEDError, MS3Record

from stream.records import BadRecordError, Header

_STEIM_ENCODINGS = (DataEncoding.STEIM1, DataEncoding.STEIM2)


def unpack(record: bytes, header: Header) -> "array[float]":
    """Raises BadRecordError if the record is damaged or holds no waveform."""
    if not header.is_waveform:
        raise BadRecordError(f"{header.channel}: the record holds no waveform")
    try:
        parsed = MS3Record.parse(record, unpack_data=True)
        view = parsed.datasamples
        samples: array[float] = array(view.format, view.tobytes())
    except (MiniSEEDError, ValueError) as error:
        raise BadRecordError(f"{header.channel}: the samples cannot be unpacked") from error
    if len(samples) != header.sample_count or not _ends_as_stated(record, header, samples[-1]):
        raise BadRecordError(f"{header.channel}: the compressed samples are damaged")
    return samples


def is_damaged(record: bytes, header: Header) -> bool:
    """Whether a waveform record fails to unpack. Other kinds have nothing to check."""
    if header.is_waveform:
        try:
            unpack(record, header)
        except BadRecordError:
            return True
    return False


def _ends_as_stated(record: bytes, header: Header, last_sample: float) -> bool:
    """Steim frames repeat the last sample, which is the only check that miniSEED 2 has."""
    if header.encoding not in _STEIM_ENCODINGS:
        return True
    stated = record[header.data_offset + 8 : header.data_offset + 12]
    big_endian = stated if header.big_endian_data else stated[::-1]
    return int.from_bytes(big_endian, signed=True) == last_sample
