"""How a record says that this computer timed it, so that a bare archive still tells."""

from collections.abc import Iterable

from stream.block import Block

# The timing quality of every host-timed record. A digitiser with a clock of its own reports 0,
# or a grade that changes with its GPS lock, so it is not at 1 from first to last.
HOST_TIMING_QUALITY = 1


def host_clocks(first_blocks: Iterable[Block]) -> dict[str, str]:
    """``Settings.host_clocks``, from the earliest block of each channel.

    The channels of one ADC start in the same microsecond, as separate ADCs do not.
    """
    adc_names: dict[tuple[int, float], str] = {}
    return {
        block.station: adc_names.setdefault(
            (block.start_ns, block.sample_rate_hz), f"the ADC of {block.station}"
        )
        for block in first_blocks
        if block.timing_quality == HOST_TIMING_QUALITY
    }
