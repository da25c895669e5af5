"""Pieces of plain binary samples: in the file itself, or in a temporary copy once decoded."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.piece import PIECE_SAMPLES, Piece
from stream.block import Block
from stream.errors import SpacwatchError

Reader = Callable[[], NDArray[Any]]


def present_parts(block: Block) -> Iterator[tuple[int, Block]]:
    """The stretches between NaNs, which pad a gap, each with the index of its first sample."""
    if block.samples.dtype.kind != "f":
        yield 0, block
        return
    edges = np.flatnonzero(np.diff(np.isfinite(block.samples), prepend=False, append=False))
    for first, last in edges.reshape(-1, 2).tolist():
        samples = block.samples[first:last]
        yield first, replace(block, start_ns=block.time_ns(first), samples=samples)


def raw_pieces(path: Path, block: Block, read: Reader) -> Iterator[Piece]:
    """Index a block, keeping only the means to read its samples again."""
    for first, part in present_parts(block):
        span = slice(first, first + len(part.samples))
        load = partial(_load, part.channel, part.start_ns, part.sample_rate_hz, read, span)
        yield Piece(path, part.channel, part.start_ns, part.end_ns, part.sample_rate_hz, load)


def _load(channel: str, start_ns: int, rate_hz: float, read: Reader, span: slice) -> list[Block]:
    return [Block(channel, start_ns, rate_hz, read()[span])]


class Spool:
    """A nameless temporary file for the samples of formats that cannot be read in part."""

    def __init__(self) -> None:
        self._descriptor: int | None = None
        self._size = 0

    def keep(self, samples: NDArray[Any]) -> Reader:
        content = samples.astype(samples.dtype.newbyteorder("=")).tobytes()
        try:
            descriptor = self._open()
            if os.pwrite(descriptor, content, self._size) < len(content):
                raise OSError("the disk is full")
        except OSError as error:
            raise SpacwatchError(
                f"{tempfile.gettempdir()}: no room for decoded samples ({error}). "
                "Set TMPDIR to a folder that has some."
            ) from error
        read = partial(self._read, self._size, len(content), samples.dtype.newbyteorder("="))
        self._size += len(content)
        return read

    def pieces(self, path: Path, block: Block) -> Iterator[Piece]:
        for first in range(0, len(block.samples), PIECE_SAMPLES):
            samples = block.samples[first : first + PIECE_SAMPLES]
            part = replace(block, start_ns=block.time_ns(first), samples=samples)
            yield from raw_pieces(path, part, self.keep(samples))

    def _open(self) -> int:
        if self._descriptor is None:
            with tempfile.TemporaryFile() as file:
                self._descriptor = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._descriptor)
        return self._descriptor

    def _read(self, offset: int, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        return np.frombuffer(os.pread(self._open(), length, offset), dtype).copy()
