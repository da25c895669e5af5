"""A run of evenly spaced samples from one channel."""

from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any

from stream.codes import station_of

if TYPE_CHECKING:  # A driver that never decodes a record need not load NumPy.
    from numpy.typing import NDArray

NS_PER_S = 1_000_000_000


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    channel: str
    """``NET.STA.LOC.CHA``."""
    start_ns: int
    """Time of the first sample, in nanoseconds since 1970 UTC."""
    sample_rate_hz: float
    samples: "NDArray[Any]"
    """Integers or floats, in the instrument's own units. The block owns them."""
    timing_quality: int | None = None
    """0 to 100 as the digitiser reports it. None is unknown, which is not the same as good."""

    @property
    def station(self) -> str:
        return station_of(self.channel)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.samples))

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * NS_PER_S / self.sample_rate_hz)

    def between(self, start_ns: int, end_ns: int) -> "Block":
        """The samples from ``start_ns`` up to, and without, ``end_ns``. There may be none."""
        first, last = self._index_from(start_ns), self._index_from(end_ns)
        samples = self.samples[first:last]
        return Block(
            self.channel, self.time_ns(first), self.sample_rate_hz, samples, self.timing_quality
        )

    def _index_from(self, time_ns: int) -> int:
        # The thousandth of a sample absorbs time stamps rounded to a microsecond.
        index = ceil((time_ns - self.start_ns) * self.sample_rate_hz / NS_PER_S - 1e-3)
        return min(max(index, 0), len(self.samples))
