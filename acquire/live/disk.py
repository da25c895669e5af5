"""How long the disk will last."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

# Long enough for a crew to finish the site, or to come and change a card.
_WARN_AHEAD_S = 6 * 3600.0
# Others write to the disk too.
_LEAST_FREE_BYTES = 100_000_000


@dataclass(frozen=True)
class DiskSpace:
    free_bytes: int
    left_s: float | None
    """None until the rate of growth is known."""

    @property
    def low(self) -> bool:
        soon_full = self.left_s is not None and self.left_s < _WARN_AHEAD_S
        return soon_full or self.free_bytes < _LEAST_FREE_BYTES


def nearest_existing(path: Path) -> Path:
    return next(filter(os.path.exists, (path.absolute(), *path.absolute().parents)))


def disk_space(path: Path, bytes_per_s: float) -> DiskSpace:
    """The path need not exist yet."""
    try:
        free_bytes = shutil.disk_usage(nearest_existing(path)).free
    except OSError:
        free_bytes = 0
    return DiskSpace(free_bytes, free_bytes / bytes_per_s if bytes_per_s else None)
