"""A child process that the supervisor starts again when it dies or hangs."""

import os
import subprocess
from collections.abc import Callable

from acquire.live.child import EXPLAINED_EXIT_CODE, release, spawn

# Imports are slow on a Pi, and a driver first checks the tails of its files.
_STARTING_PATIENCE_S = 30.0
_MOST_LENIENCY = 16
_RETRY_S = (0.1, 10.0)
# A child that lasted this long did not die of something that it will meet again at once.
_SETTLED_S = 30.0
_LONGEST_LINE_BYTES = 4096


class Ward:
    """Times are sums of the supervisor's own steps, so a suspended laptop hangs nobody.

    ``patience_s`` is how long the child may go without a pulse; None if it gives none.
    """

    def __init__(
        self,
        name: str,
        start: tuple[str, object],
        patience_s: float | None,
        lock: int,
        log: Callable[[str], None],
    ) -> None:
        self.name = name
        self.process: subprocess.Popen[bytes] | None = None
        self.exit_code: int | None = None
        self.failure = ""
        """Why it last ended, until it shows life again."""
        self._role, self._job = start
        self._patience_s = patience_s
        self._lock = lock
        self._log = log
        self._wanted = True
        self._age_s = self._left_s = self._retry_s = 0.0
        self._leniency = 1
        self._partial_line = b""
        self._last_line = ""

    @property
    def stderr(self) -> int | None:
        """Readable when the child has something to say, or has ended."""
        return self.process.stderr.fileno() if self.process and self.process.stderr else None

    @property
    def working(self) -> bool:
        """Running, and not overdue with a pulse."""
        return self.process is not None and not self.failure and self._left_s > 0

    def start(self) -> None:
        self._age_s, self._last_line = 0.0, ""
        self._left_s = self._leniency * _STARTING_PATIENCE_S
        try:
            # Sharing the lock keeps the next run out until an orphan has flushed.
            self.process = spawn(
                self._role, self._job, self.name, stderr=subprocess.PIPE, pass_fds=[self._lock]
            )
        except OSError as error:
            self._ended(1, f"cannot be started ({error.strerror})")
        else:
            os.set_blocking(self.stderr or 0, False)

    def pulse(self) -> None:
        if self.process is not None:
            self.failure = ""
            self._left_s = self._leniency * (self._patience_s or 0.0)

    def release(self) -> None:
        """Let it finish, and do not start it again."""
        self._wanted = False
        if self.process is not None:
            release(self.process)

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()

    def tend(self, step_s: float) -> None:
        self._age_s += step_s
        self._left_s -= step_s
        if self.process is None:
            if self._wanted and self._left_s <= 0:
                self.start()
        elif (exit_code := self.process.poll()) is not None:
            self.read_stderr()
            self._ended(exit_code, self._why(exit_code))
        elif self._patience_s is not None and self._left_s <= 0:
            self._log(f"{self.name}: has hung, and is being killed")
            self.failure, self._left_s = "hung", self._patience_s
            # One that hangs again soon after each start may only be slow.
            soon = self._age_s < _SETTLED_S + self._leniency * self._patience_s
            self._leniency = min(2 * self._leniency, _MOST_LENIENCY) if soon else 1
            self.kill()

    def read_stderr(self) -> None:
        try:
            content = os.read(self.stderr, 65_536) if self.stderr is not None else b""
        except BlockingIOError:
            return
        *lines, rest = (self._partial_line + content).split(b"\n")
        self._partial_line = rest[-_LONGEST_LINE_BYTES:]
        for line in filter(None, lines):
            self._last_line = line[:_LONGEST_LINE_BYTES].decode(errors="replace")
            self._log(f"{self.name}: {self._last_line}")

    def _why(self, exit_code: int) -> str:
        if exit_code < 0:
            return f"killed by signal {-exit_code}"
        if exit_code == EXPLAINED_EXIT_CODE:
            return self._last_line
        return f"crashed: {self._last_line}" if exit_code else "was told to stop"

    def _ended(self, exit_code: int, why: str) -> None:
        if self.process is not None:
            release(self.process)
            assert self.process.stderr is not None
            self.process.stderr.close()
        self.process, self.exit_code = None, exit_code
        if exit_code or self._wanted:
            self.failure = why
            self._log(f"{self.name}: ended ({why})")
        repeats = exit_code > 0 and self._age_s < _SETTLED_S
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1]) if repeats else 0.0
        self._left_s = self._retry_s = max(self._retry_s, _RETRY_S[0])
