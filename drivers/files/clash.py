"""Catch two sensors under one name, as when units still have their factory codes."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.files.piece import Piece
from stream.errors import InputError

# Files that overlap by less than this share have a clock step between them, and cost only that.
_CLASH_SHARE = 0.5


def refuse_clashes(pieces: Sequence[Piece]) -> None:
    """Two files may hold one channel for the same time only with the same samples."""
    held_ns: Counter[tuple[str, Path]] = Counter()
    shared_ns: Counter[tuple[str, Path, Path]] = Counter()
    longest: dict[tuple[str, Path, Path], tuple[int, Piece, Piece]] = {}
    latest: dict[str, Piece] = {}
    for piece in pieces:
        held_ns[piece.channel, piece.path] += piece.end_ns - piece.start_ns
        other = latest.setdefault(piece.channel, piece)
        overlap_ns = min(piece.end_ns, other.end_ns) - piece.start_ns
        if other.path != piece.path and overlap_ns > 0:
            key = (piece.channel, min(piece.path, other.path), max(piece.path, other.path))
            shared_ns[key] += overlap_ns
            if overlap_ns > longest.get(key, (0,))[0]:
                longest[key] = (overlap_ns, other, piece)
        latest[piece.channel] = max(piece, other, key=lambda piece: piece.end_ns)
    for (channel, one, another), overlap_ns in shared_ns.items():
        longer_ns = max(held_ns[channel, one], held_ns[channel, another])
        if overlap_ns > _CLASH_SHARE * longer_ns and _differ(*longest[channel, one, another][1:]):
            raise InputError(
                f"{one} and {another} both hold {channel} for the same time, with different "
                "samples. Give each sensor a station code of its own, or leave one file out."
            )


def _differ(earlier: Piece, later: Piece) -> bool:
    for block in later.load()[:1]:
        for other in earlier.load():
            half_sample_ns = round(0.5e9 / other.sample_rate_hz)
            samples = other.between(block.start_ns - half_sample_ns, block.end_ns).samples
            count = min(len(samples), len(block.samples))
            if count:
                return not np.array_equal(samples[:count], block.samples[:count])
    return False
