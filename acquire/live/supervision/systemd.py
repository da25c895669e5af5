"""Tell systemd how the run is doing. Without systemd this does nothing."""

import os
import socket
from contextlib import suppress


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.setblocking(False)
        line.sendto("\n".join(assignments).encode(), address)


def watchdog_interval_s() -> float:
    """A third of the time that systemd allows, and short enough to keep its status line fresh."""
    allowed_us = os.environ.get("WATCHDOG_USEC", "")
    return min(int(allowed_us) / 3e6, 10.0) if allowed_us.isdecimal() else 10.0
