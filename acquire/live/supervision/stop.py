"""The signals that end a run."""

import signal
from time import monotonic

from acquire.live.child import ENDING_SIGNALS

# A second Ctrl-C sooner than this is a nervous finger.
_IMPATIENCE_S = 5.0


class StopSignals:
    def __init__(self) -> None:
        self.wanted = False
        self.impatient = False
        """Ctrl-C came again: skip the final result and the report."""
        self._interrupted_s: float | None = None
        for number in ENDING_SIGNALS:
            # Under nohup a hang-up is to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._catch)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)

    def _catch(self, number: int, _frame: object) -> None:
        self.wanted = True
        if number == signal.SIGINT:
            self._interrupted_s = self._interrupted_s or monotonic()
            self.impatient = monotonic() - self._interrupted_s > _IMPATIENCE_S
