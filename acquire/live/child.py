"""Both ends of starting a process that must never outlive its parent.

The job comes down standard input, and the end of that input means "finish". A parent that is
killed closes it too.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from acquire.console import warn
from stream.errors import SpacwatchError

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
EXPLAINED_EXIT_CODE = 2
"""The child met a SpacwatchError, and its text is the last line on standard error."""

# Time for an orphan to flush before it is ended from within.
_ORPHAN_GRACE_S = 4.0


def spawn(role: str, job: object, *labels: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Start the module ``acquire.live.<role>``. The labels are only for ``ps`` to show."""
    # The child inherits the blocked signals, so a Ctrl-C cannot catch it before its handlers.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"acquire.live.{role}", "spacwatch", *labels],
            **{"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, **options},
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    assert process.stdin is not None
    # A child that died at once is noticed by its exit code.
    with suppress(BrokenPipeError):
        process.stdin.write(pickle.dumps((os.getpid(), job)))
        process.stdin.flush()
    return process


def release(process: "subprocess.Popen[bytes]") -> None:
    """Ask a child to finish, even one that has been stopped."""
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.close()
    process.send_signal(signal.SIGCONT)


class Lifeline:
    """A child's knowledge of its parent."""

    def __init__(self, parent_pid: int) -> None:
        self._parent_pid = parent_pid
        self.released = threading.Event()

    @property
    def orphaned(self) -> bool:
        return os.getppid() != self._parent_pid

    def hold(self) -> None:
        """From now on watch for the release, and do not outlive the parent."""
        threading.Thread(target=self._watch, name="lifeline", daemon=True).start()

    def _watch(self) -> None:
        os.read(sys.stdin.fileno(), 1)
        self.released.set()
        while not self.orphaned:
            time.sleep(0.2)
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)


def read_job() -> tuple[Any, Lifeline]:
    try:
        parent_pid, job = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        sys.exit("The parent ended before it gave this process its job.")
    return job, Lifeline(parent_pid)


def work(main: Callable[[Any, Lifeline], object], *, ends_on_sigterm: bool = True) -> None:
    """Be a child. Signals to the whole group are left to the parent, which ends it in order."""
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    job, lifeline = read_job()
    if ends_on_sigterm:
        signal.signal(signal.SIGTERM, lambda *_: lifeline.released.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
    lifeline.hold()
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for package in ("acquire", "drivers", "stream"):
        logging.getLogger(package).setLevel(logging.INFO)
    with explained():
        main(job, lifeline)


@contextmanager
def explained() -> Iterator[None]:
    """Pass a SpacwatchError to the parent as its text, with no traceback."""
    try:
        yield
    except SpacwatchError as error:
        warn(str(error))
        sys.exit(EXPLAINED_EXIT_CODE)
