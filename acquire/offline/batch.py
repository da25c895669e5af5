"""Run the engine once through a recording."""

from collections.abc import Callable
from time import monotonic

from drivers.files.recording import Recording
from process.engine import Engine
from stream.block import NS_PER_S
from stream.result import Result
from stream.settings import Settings

# Progress is shown for a recording this long, or once the work has taken this long.
_LONG_NS = 3600 * NS_PER_S
_LONG_S = 2.0


def run_engine(
    recording: Recording,
    settings: Settings,
    until_s: float | None = None,
    until_enough: bool = False,
    show_progress: Callable[[float], None] | None = None,
) -> Result:
    """The result that a live run on the same samples and settings would have."""
    used = recording.only(settings.positions, settings.start_ns)
    start_ns, end_ns = used.extent()
    if until_s is not None and until_s * NS_PER_S < end_ns - start_ns:
        end_ns = start_ns + round(until_s * NS_PER_S)
    engine = Engine(settings)
    began_s = monotonic()
    for complete_ns, blocks in used.steps(start_ns, end_ns):
        for block in blocks:
            engine.add(block)
        engine.advance(complete_ns, stop_at_enough=until_enough)
        if until_enough and engine.state == "enough":
            break
        if show_progress and (end_ns - start_ns > _LONG_NS or monotonic() - began_s > _LONG_S):
            show_progress((complete_ns - start_ns) / max(end_ns - start_ns, 1))
    return engine.result()
