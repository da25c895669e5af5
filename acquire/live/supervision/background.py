"""Output that may stall, kept off the supervisor's loop."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Background(Generic[_Item]):
    """Writes items on a thread. When more than ``room`` are waiting, the oldest is dropped."""

    def __init__(self, write: Callable[[_Item], object], room: int) -> None:
        self.error: OSError | None = None
        """Why the latest write failed."""
        self._write = write
        self._waiting: deque[_Item] = deque(maxlen=room)
        self._busy = False
        self._change = threading.Condition()
        threading.Thread(target=self._work, daemon=True).start()

    def put(self, item: _Item) -> None:
        with self._change:
            self._waiting.append(item)
            self._change.notify_all()

    def flush(self, timeout_s: float) -> bool:
        """Whether all has been written."""
        with self._change:
            done = self._change.wait_for(lambda: not (self._waiting or self._busy), timeout_s)
        return done and self.error is None

    def _work(self) -> None:
        while True:
            with self._change:
                self._busy = False
                self._change.notify_all()
                self._change.wait_for(lambda: self._waiting)
                item, self._busy = self._waiting.popleft(), True
            try:
                self._write(item)
            except OSError as error:
                self.error = error
            else:
                self.error = None
