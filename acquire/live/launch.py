"""Start a run: headless in this process, or detached under a dashboard."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing

from acquire.console import warn
from acquire.live.child import spawn
from acquire.live.claim import read_presence
from acquire.live.feeds import FolderFeed
from acquire.live.jobs import RunJob
from acquire.live.supervisor import supervise
from stream.errors import InputError
from tui.lines import status_line


def has_terminal() -> bool:
    streams = (sys.stdin, sys.stdout)
    return all(s is not None and s.isatty() for s in streams) and os.environ.get("TERM") != "dumb"


def launch(job: RunJob, *, headless: bool, may_leave: bool = True) -> None:
    """Without ``may_leave``, the run ends with its dashboard."""
    if headless or not has_terminal():
        supervise(job)
        return
    # A session of its own: neither a dropped SSH line nor a dashboard's crash can reach it.
    run = spawn("detached", (job, may_leave), "run", stderr=subprocess.PIPE, start_new_session=True)
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        _wait_for_start(job, run)
        from tui.app import show

        with closing(FolderFeed(job.folder)) as feed:
            ending = show(feed, owns_run=True, may_leave=may_leave)
    except KeyboardInterrupt:
        ending = "stopped"
    if ending == "stopped" or not may_leave:
        _stop(run)
    _say_how_it_stands(job, run)
    if ending == "crashed" or run.returncode:
        sys.exit(1)


def _wait_for_start(job: RunJob, run: "subprocess.Popen[bytes]") -> None:
    while (presence := read_presence(job.folder)) is None or presence.pid != run.pid:
        if run.poll() is not None:
            assert run.stderr is not None
            if run.returncode:
                raise InputError(run.stderr.read().decode(errors="replace").strip())
            return
        time.sleep(0.05)


def _stop(run: "subprocess.Popen[bytes]") -> None:
    if run.poll() is None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda caught, _: run.send_signal(caught))
        run.terminate()
        warn("Stopping, and writing the result and the report.")
        run.wait()


def _say_how_it_stands(job: RunJob, run: "subprocess.Popen[bytes]") -> None:
    folder = job.folder
    if run.poll() is None and read_presence(folder) is not None:
        warn(
            f"The recording goes on, as process {run.pid}. "
            f"`spacwatch watch {shlex.quote(str(folder.path))}` shows it again and can stop it."
        )
        return
    run.wait()
    with closing(FolderFeed(folder)) as feed:
        if snapshot := feed.poll():
            warn(status_line(snapshot))
    if not run.returncode:
        warn(f"The archive, the result and the report are in {folder.path}")
