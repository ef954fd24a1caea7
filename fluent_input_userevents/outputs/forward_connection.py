"""One connection to a Forward receiver: TCP, TLS or a Unix socket, and the shared-key handshake."""

import hashlib
import hmac
import math
import os
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgpack
import msgspec

from ..clock import TICK, Lifetime
from ..errors import OutputError, Stopped
from . import GRACE
from .address import Address

CONNECT_TIMEOUT = 5.0
T = TypeVar("T")


@dataclass(frozen=True)
class Receiver:
    address: Address
    tls: ssl.SSLContext | None = None
    shared_key: str | None = field(default=None, repr=False)
    user: str = ""
    password: str = field(default="", repr=False)


class Connection:
    """Raises OSError for what a new connection may cure, and OutputError for what it cannot."""

    def __init__(self, receiver: Receiver, lifetime: Lifetime) -> None:
        self._receiver = receiver
        self._lifetime = lifetime
        self._give_up_at = math.inf
        # msgspec cannot read a stream, nor a nonce that is sent as str yet holds any bytes.
        self._replies = msgpack.Unpacker(raw=True, max_buffer_size=1 << 16)
        self._socket = _connect(receiver)
        self._socket.settimeout(TICK)
        if receiver.shared_key is not None:
            try:
                self._shake_hands(receiver.shared_key.encode())
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._socket.close()

    def exchange(self, message: bytes, timeout: float) -> Any:
        deadline, rest = time.monotonic() + timeout, memoryview(message)
        while rest:
            rest = rest[self._patiently(self._socket.send, rest, deadline) :]
        return self._expect(deadline)

    def expect_silence(self) -> None:
        """A receiver that wants a key or a certificate says so, or hangs up, at once."""
        with suppress(TimeoutError):
            self._expect(time.monotonic() + 0.3)
            raise ConnectionError("it speaks another protocol")

    def _expect(self, deadline: float) -> Any:
        reply = self._receive(deadline)
        if _is(reply, b"HELO", 2):
            raise OutputError(
                f"The Forward receiver at {self._receiver.address} wants a shared key. "
                "Pass --forward-shared-key-file."
            )
        return reply

    def _receive(self, deadline: float) -> Any:
        try:
            while True:
                for reply in self._replies:
                    return reply
                if not (data := self._patiently(self._socket.recv, 4096, deadline)):
                    raise ConnectionError("it closed the connection")
                self._replies.feed(data)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise ConnectionError("its reply is not the Forward protocol") from None

    def _patiently(self, operation: Callable[[Any], T], argument: Any, deadline: float) -> T:
        while time.monotonic() < deadline:
            try:
                return operation(argument)
            except TimeoutError:
                self._lifetime.show_life()
                if self._lifetime.over():
                    self._give_up_at = min(self._give_up_at, time.monotonic() + GRACE)
                if time.monotonic() > self._give_up_at:
                    break
        if self._lifetime.stopped():
            raise Stopped
        raise TimeoutError("it did not answer in time")

    def _shake_hands(self, key: bytes) -> None:
        try:
            helo = self._receive(time.monotonic() + CONNECT_TIMEOUT)
        except TimeoutError:
            helo = None
        if not (_is(helo, b"HELO", 2) and isinstance(helo[1], dict)):
            raise ConnectionError("it does not offer the shared-key handshake")
        nonce, user_salt = helo[1].get(b"nonce"), helo[1].get(b"auth")
        name, salt = socket.gethostname(), os.urandom(16).hex()
        user, password = self._receiver.user, self._receiver.password
        ping = (
            *("PING", name, salt, _digest(salt, name, nonce, key)),
            *((user, _digest(user_salt, user, password)) if user_salt else ("", "")),
        )
        pong = self.exchange(msgspec.msgpack.encode(ping), CONNECT_TIMEOUT)
        if not _is(pong, b"PONG", 5):
            raise ConnectionError("it broke off the shared-key handshake")
        _, accepted, reason, server_name, proof = pong[:5]
        if not accepted:
            problem = f"refused the handshake ({_bytes(reason).decode(errors='replace')[:100]})"
        elif not hmac.compare_digest(
            _bytes(proof), _digest(salt, server_name, nonce, key).encode()
        ):
            problem = "could not prove that it knows the shared key"
        else:
            return
        raise OutputError(
            f"The Forward receiver at {self._receiver.address} {problem}. "
            "Compare the shared key, user and password with its configuration."
        )


def _connect(receiver: Receiver) -> socket.socket:
    host, port = receiver.address
    if port is None:
        plain = socket.socket(socket.AF_UNIX)
        plain.settimeout(CONNECT_TIMEOUT)
        try:
            plain.connect(host)
        except OSError:
            plain.close()
            raise
    else:
        plain = socket.create_connection((host, port), CONNECT_TIMEOUT)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if receiver.tls is None:
        return plain
    try:
        return receiver.tls.wrap_socket(plain, server_hostname=host if port else "localhost")
    except ssl.SSLCertVerificationError as error:
        raise OutputError(
            f"The TLS certificate of the Forward receiver at {receiver.address} is not trusted: "
            f"{error.verify_message}. Check the host name, and pass its CA as --forward-ca-file."
        ) from None


def _is(message: Any, kind: bytes, length: int) -> bool:
    return isinstance(message, list) and len(message) >= length and message[0] == kind


def _digest(*parts: Any) -> str:
    return hashlib.sha512(b"".join(map(_bytes, parts))).hexdigest()


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else str(value or "").encode()
