"""A fault found from the coherency, and what the crew is told about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from stream.result import Alert


@dataclass(frozen=True)
class Finding:
    kind: str
    stations: tuple[int, ...]
    """Those to leave out. None where the whole array is affected."""
    alerts: tuple[Alert, ...]

    def is_among(self, others: Sequence[Self]) -> bool:
        return any((self.kind, self.stations) == (other.kind, other.stations) for other in others)
