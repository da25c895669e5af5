"""Holds one channel's blocks until windows have been cut from them."""

from bisect import bisect_left, insort
from dataclasses import replace

import numpy as np

from stream.block import NS_PER_S, Block

# A clock fit nudges the rate from record to record by less than this; a new setting by more.
_RATE_TOLERANCE = 0.01


class ChannelBuffer:
    """The windows depend on the samples alone, not on how they were divided or ordered."""

    def __init__(self) -> None:
        self._blocks: list[Block] = []

    @property
    def start_ns(self) -> int | None:
        return self._blocks[0].start_ns if self._blocks else None

    def add(self, block: Block) -> None:
        insort(self._blocks, block, key=lambda held: (held.start_ns, len(held.samples)))

    def discard_before(self, time_ns: int) -> None:
        count = self._count_starting_before(time_ns)
        self._blocks[:count] = [block for block in self._blocks[:count] if block.end_ns > time_ns]

    def pieces(self, start_ns: int, end_ns: int) -> list[Block]:
        """All that is held of this span, in order of time."""
        held = self._blocks[: self._count_starting_before(end_ns)]
        pieces = (block.between(start_ns, end_ns) for block in held)
        return [piece for piece in pieces if len(piece.samples)]

    def _count_starting_before(self, time_ns: int) -> int:
        return bisect_left(self._blocks, time_ns, key=lambda held: held.start_ns)


def join(pieces: list[Block], start_ns: int, end_ns: int) -> Block | None:
    """One block over the span. None if it has a gap, or two different samples for one time."""
    first = pieces[0]
    period_ns = NS_PER_S / first.sample_rate_hz
    parts = [first.samples]
    due_ns = first.end_ns
    for piece in pieces[1:]:
        overlap = round((due_ns - piece.start_ns) / period_ns)
        if overlap < 0 or abs(piece.sample_rate_hz / first.sample_rate_hz - 1) > _RATE_TOLERANCE:
            return None
        if overlap:
            parts = [np.concatenate(parts)]
            repeated = piece.samples[:overlap]
            if not np.array_equal(parts[0][-overlap:][: len(repeated)], repeated):
                return None
        if overlap < len(piece.samples):
            parts.append(piece.samples[overlap:])
            due_ns = piece.end_ns
    # Half a period of grace, for time stamps that jitter.
    if first.start_ns - start_ns > period_ns * 1.5 or end_ns - due_ns > period_ns / 2:
        return None
    samples = np.concatenate(parts, dtype=np.float64)
    if not np.isfinite(samples).all():
        return None
    qualities = [piece.timing_quality for piece in pieces if piece.timing_quality is not None]
    return replace(first, samples=samples, timing_quality=min(qualities, default=None))
