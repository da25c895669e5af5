"""Network addresses as users type them."""

import ipaddress
import re

from stream.errors import InputError

_ADDRESS = re.compile(r"(?:tcp://)?(?:(\[[0-9A-Fa-f:.]+\]|[\w.-]+|\*)?:)?(\d{1,5})", re.ASCII)


def parse_address(text: str, origin: str) -> tuple[str, int]:
    """``HOST:PORT``. A port alone is on loopback."""
    match = _ADDRESS.fullmatch(text.strip())
    if match is None or not 0 < int(match[2]) < 65_536:
        raise InputError(
            f"{origin}: {text!r} is not an address. Give HOST:PORT, such as 127.0.0.1:18100."
        )
    host = {None: "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(match[1], match[1])
    return host.strip("[]"), int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def endpoint(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
