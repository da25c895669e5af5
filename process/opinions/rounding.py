"""Numbers as result.json holds them."""

from math import isfinite


def known(value: float) -> float | None:
    """Five significant figures, or None for what is not a number."""
    return float(f"{value:.5g}") if isfinite(value) else None
