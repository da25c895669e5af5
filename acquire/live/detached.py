"""The supervisor as a process of its own, under a dashboard that may come and go."""

import os
import signal
import sys
import threading

from acquire.live.child import explained, read_job
from acquire.live.supervisor import supervise


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    (job, may_leave), _ = read_job()
    if not may_leave:
        threading.Thread(target=_stop_with_parent, daemon=True).start()
    with explained():
        supervise(job)
