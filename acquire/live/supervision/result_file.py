"""Keep result.json fresh without wearing out an SD card."""

from functools import partial
from pathlib import Path

from msgspec.structs import replace

from acquire.folder import write_document
from acquire.live.supervision.background import Background
from stream.result import Alert, Result

# News is written within the first of these. The rest waits for a share of the run's age.
_INTERVAL_S = (1.0, 300.0)
_INTERVAL_PER_AGE = 0.02
_FINAL_WRITE_S = 60.0


class ResultFile:
    def __init__(self, path: Path, now_s: float) -> None:
        self._writer = Background[Result](partial(write_document, path), room=1)
        self._started_s = now_s
        self._written_s = now_s - _INTERVAL_S[1]
        self._result: Result | None = None
        self._news: object = None

    @property
    def error(self) -> OSError | None:
        return self._writer.error

    def offer(self, result: Result, run_alerts: tuple[Alert, ...], now_s: float) -> None:
        alerts = (*result.alerts, *run_alerts)
        news = (result.verdict.state, len(result.notes), [(a.kind, a.station) for a in alerts])
        if news != self._news or self.error:
            interval_s = _INTERVAL_S[0]
        elif result is not self._result:
            by_age_s = _INTERVAL_PER_AGE * (now_s - self._started_s)
            interval_s = min(max(by_age_s, _INTERVAL_S[0]), _INTERVAL_S[1])
        else:
            return
        if now_s - self._written_s >= interval_s:
            self._result, self._news, self._written_s = result, news, now_s
            self._writer.put(replace(result, alerts=alerts))

    def finish(self, result: Result) -> bool:
        """Write the result as ``process`` would give it. Whether it is on the disk."""
        self._writer.put(result)
        return self._writer.flush(_FINAL_WRITE_S)
