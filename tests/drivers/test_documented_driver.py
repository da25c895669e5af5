"""The driver in docs/architecture.md works as written."""

import re
from pathlib import Path
from types import SimpleNamespace

from stream.miniseed import decode

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


def test_the_example_driver_records_without_gaps():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], names)
    records = []
    recorder = SimpleNamespace(
        store=records.append, tick=lambda: len(records) < 2, report=lambda state, detail: None
    )
    names["CounterSource"](station="XX.A").record(recorder)
    first, second = map(decode, records)
    assert first.station == "XX.A"
    assert first.samples.tolist() == list(range(50))
    assert second.start_ns == first.end_ns
