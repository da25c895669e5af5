"""A serial port, read in bulk, whose failures are put in the crew's words."""

import errno
import os
import select
import termios
from contextlib import suppress
from pathlib import Path

import serial

from stream.errors import SpacwatchError

_READ_BYTES = 65536
_PSEUDO_TERMINALS = "/dev/pts/"
_BUSY = "another program has the port. Close it (ModemManager and gpsd are the usual ones)"
_ABSENT = "no such port. Plug the ADC in, or look for its name in /dev/serial/by-id/"
_REMEDIES = {
    errno.ENOENT: _ABSENT,
    errno.ENODEV: _ABSENT,
    errno.ENXIO: _ABSENT,
    errno.EACCES: "no permission to open the port. Add this user to the dialout group, and log in",
    errno.EBUSY: _BUSY,
    errno.EWOULDBLOCK: _BUSY,
}


class PortError(SpacwatchError):
    """The port cannot be opened, or has gone."""


class _Serial(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial discards waiting input as it opens a port, but those bytes are samples."""


class Port:
    def __init__(self, path: str, baud: int) -> None:
        self._path = Path(path)
        try:
            self._serial = _Serial(path, baud, exclusive=True)
        except (OSError, termios.error, ValueError) as error:
            remedy = _REMEDIES.get(getattr(error, "errno", 0))
            raise PortError(remedy or f"not usable as a serial port ({error})") from error
        self.is_pseudo_terminal = os.path.realpath(path).startswith(_PSEUDO_TERMINALS)
        """Then a program is at the far end, and no instrument."""
        # FTDI adapters otherwise hold bytes back for 16 ms. Most other ports refuse the request.
        with suppress(ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)

    def read(self, timeout_s: float) -> bytes:
        """Whatever has come, as soon as anything has. pyserial would wait for a set length."""
        try:
            if not select.select([self._serial], [], [], timeout_s)[0]:
                self._check_present()
                return b""
            data = os.read(self._serial.fileno(), _READ_BYTES)
        except BlockingIOError:
            data = b""
        except OSError as error:
            raise PortError("the ADC was unplugged. Plug it in again") from error
        if not data:
            raise PortError("the ADC was unplugged, or another program is reading its port")
        return data

    def _check_present(self) -> None:
        """Some adapters go without a word, and their name then leads to another device or none."""
        if not os.path.samestat(self._path.stat(), os.fstat(self._serial.fileno())):
            raise FileNotFoundError(self._path)

    def write(self, data: bytes) -> None:
        # A port that has gone shows at the next read.
        with suppress(OSError):
            os.write(self._serial.fileno(), data)

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()
