"""One run to a folder, and how a viewer finds that run."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from acquire.folder import RunFolder, read_document, write_document
from stream.errors import InputError

# The children of a killed run keep its lock while they flush.
_ORPHANS_GONE_S = 8.0
# Far longer than a viewer holds the lock to test it.
_TESTED_S = 0.5


class Presence(Struct, frozen=True, kw_only=True):
    """On disk from a run's start until it has finished properly."""

    format: int = 1
    pid: int
    address: str
    bus_folder: str


def claim(folder: RunFolder) -> int:
    """Lock the folder. It is free again when every copy of the returned descriptor is closed."""
    folder.create()
    try:
        folder.state.mkdir(exist_ok=True)
        descriptor = os.open(_lock_path(folder), os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(
            f"{folder.path}: cannot be written ({error.strerror}). Choose another --out."
        ) from error
    started_s = time.monotonic()
    while not _try_lock(descriptor, fcntl.LOCK_EX):
        presence = read_presence(folder)
        alive = presence is not None and _exists(presence.pid)
        if time.monotonic() - started_s > (_TESTED_S if alive else _ORPHANS_GONE_S):
            os.close(descriptor)
            holder = f" (process {presence.pid})" if presence and alive else ""
            raise InputError(
                f"{folder.path}: another run is already recording there{holder}. "
                "`spacwatch watch` on that folder shows it and can stop it; "
                "or choose another --out."
            )
        time.sleep(0.05)
    return descriptor


def is_claimed(folder: RunFolder) -> bool:
    try:
        with _lock_path(folder).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def announce(folder: RunFolder, presence: Presence) -> None:
    write_document(_presence_path(folder), presence)


def withdraw(folder: RunFolder) -> None:
    with suppress(OSError):
        _presence_path(folder).unlink()


def read_presence(folder: RunFolder) -> Presence | None:
    try:
        return read_document(_presence_path(folder), Presence, "")
    except InputError:
        return None


def _lock_path(folder: RunFolder) -> Path:
    return folder.state / "lock"


def _presence_path(folder: RunFolder) -> Path:
    return folder.state / "run.json"


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _exists(pid: int) -> bool:
    """A killed process that nobody has waited for does not count."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][:1] != "Z"
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
