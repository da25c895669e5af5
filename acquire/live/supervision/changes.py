"""Check what a viewer asks to change, and add it to the settings."""

from msgspec.structs import replace

from stream.errors import InputError
from stream.settings import Change, LeaveOut, Note, Retarget, Settings, TakeBack

_LONGEST_NOTE = 2000
_MOST_CHANGES = 2000


def with_change(settings: Settings, change: Change, time_ns: int) -> Settings:
    """The settings with the change, stamped with the run's data time. Raises InputError."""
    if len(settings.changes) >= _MOST_CHANGES:
        raise InputError(f"The run has {_MOST_CHANGES} changes, the most that it can hold.")
    match change:
        case Note(text=text) if not 0 < len(text.strip()) <= _LONGEST_NOTE:
            raise InputError(f"A note needs from 1 to {_LONGEST_NOTE} characters.")
        case LeaveOut(station=name) | TakeBack(station=name) if name not in settings.positions:
            raise InputError(f"{name[:40]!r} is not a station of this run.")
        case Retarget(target=target):
            target.check("The new target")
    time_ns = max([time_ns, *(last.time_ns for last in settings.changes[-1:])])
    return replace(settings, changes=(*settings.changes, replace(change, time_ns=time_ns)))
