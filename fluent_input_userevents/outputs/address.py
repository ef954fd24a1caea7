"""Parses network addresses: a Forward receiver's, or the one to serve metrics on."""

import re
from contextlib import suppress
from typing import NamedTuple

from ..errors import UsageError

DEFAULT_PORT = 24224


class Address(NamedTuple):
    host: str  # or the path of a Unix socket
    port: int | None

    def __str__(self) -> str:
        if self.port is None:
            return f"unix:{self.host}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_listener(text: str) -> Address:
    """Parse a HOST:PORT to listen on. A bare port means loopback."""
    typed = f"127.0.0.1:{text.strip()}" if text.strip().isdigit() else text.strip()
    with suppress(UsageError):
        if re.search(r":\d+$", typed) and (address := parse_address(typed)).port:
            return address
    raise UsageError(f"{text!r} is not a place to listen. Write 9464, or 0.0.0.0:9464.")


def parse_address(text: str) -> Address:
    typed = text.strip().removeprefix("tcp://")
    if unix := re.fullmatch(r"unix:(?://)?(.+)|(\.?/.+)", typed):
        return Address(unix[1] or unix[2], None)
    host = r"\[([0-9A-Fa-f:.]+(?:%\w+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)"
    match = re.fullmatch(rf"(?:{host})(?::(\d{{1,5}}))?", typed, re.ASCII)
    if match and not typed.isdigit() and 0 < (port := int(match[3] or DEFAULT_PORT)) < 65536:
        return Address(match[1] or match[2], port)
    raise UsageError(f"{text!r} is not an address. Write HOST:PORT, [::1]:24224 or unix:/PATH.")
