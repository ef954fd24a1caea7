"""A connection to a Forward receiver: its TLS, its handshake, and the wait for a reply."""

import hashlib
import hmac
import logging
import math
import os
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import msgpack
import msgspec

from ..clock import TICK, Lifetime
from ..disk import WatchedFiles
from ..errors import OutputError, Stopped, UsageError
from ..net.tls import Trust
from ..text import read_text
from . import GRACE
from .address import Address

logger = logging.getLogger(__name__)

CONNECT_TIMEOUT = 5.0
# With these, the kernel ends a connection to a host that has been gone for a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 60_000}
T = TypeVar("T")


class Secret:
    """The shared key or the password, from a file or else from a variable."""

    def __init__(self, path: str | None, variable: str) -> None:
        self.variable = variable
        self._path = path
        self._file = WatchedFiles(path)
        self.text = self._read()

    def reload(self) -> bool:
        """Read the file again if it has changed, and say whether the secret is a new one."""
        earlier = self.text
        if self._file.have_changed():
            try:
                self.text = self._read() or earlier  # A file is empty while it is being rewritten.
            except UsageError as error:
                logger.warning("Keeping the secret in use. %s", error)
        return self.text != earlier

    def oddity(self) -> str:
        """Return a clause on what may be in the variable by mistake, or an empty one.

        It is not removed, since a receiver that reads the same variable would keep it too.
        """
        text = "" if self._path else self.text or ""
        if text.endswith(("\n", "\r")):
            return f"; {self.variable} ends in a line break, which counts as part of it"
        if len(text) > 1 and text[0] == text[-1] in "'\"":
            return f"; {self.variable} is in quotes, which count as part of it"
        return ""

    def _read(self) -> str | None:
        if self._path:
            return read_text(self._path, "secret file").rstrip("\r\n")
        return os.environ.get(self.variable) or None


class Receiver:
    """Where a Forward receiver listens, and how to authenticate to it."""

    def __init__(
        self, address: Address, tls: Trust | None, shared_key: Secret, user: str, password: Secret
    ) -> None:
        if user and None in (shared_key.text, password.text):
            raise UsageError(
                "--forward-user needs both --forward-shared-key-file and --forward-password-file, "
                f"or {shared_key.variable} and {password.variable}."
            )
        self.address, self.tls = address, tls
        self.shared_key, self.user, self.password = shared_key, user, password

    def reload(self) -> bool:
        """Read again any certificate or secret that has changed, and say whether one had."""
        changes = [each.reload() for each in (self.tls, self.shared_key, self.password) if each]
        return any(changes)


class Connection:
    """One connection. It raises OSError if reconnecting may help, and OutputError if it cannot."""

    def __init__(self, receiver: Receiver, lifetime: Lifetime) -> None:
        self._receiver = receiver
        self._lifetime = lifetime
        self._give_up_at = math.inf
        self.was_probed = False  # If so, its replies may be out of step with later frames.
        # msgspec cannot read a stream, nor a nonce that is sent as str yet holds any bytes.
        self._replies = msgpack.Unpacker(raw=True, max_buffer_size=1 << 16)
        self._socket = _connect(receiver)
        self._socket.settimeout(TICK)
        if receiver.shared_key.text is not None:
            try:
                self._shake_hands(_bytes(receiver.shared_key.text))
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._socket.close()

    def exchange(self, message: bytes, timeout: float) -> Any:
        deadline, rest = time.monotonic() + timeout, memoryview(message)
        while rest:
            rest = rest[self._retry_until(self._socket.send, rest, deadline) :]
        return self._expect(deadline)

    def await_reply(
        self,
        frame: bytes,
        probe: bytes,
        warn_after: float,
        limit: float,
        warn: Callable[[str], None],
    ) -> Any:
        """Send a frame, and wait for the reply until the connection, the run or `limit` ends.

        A receiver may hold the frame for hours, and would deliver each copy that it was sent. Or
        it may have dropped the frame in silence, as Fluentd does with one that is over its limit.
        The probe, an empty frame, tells the two apart, since receivers answer frames in order.
        """
        started, rest = time.monotonic(), memoryview(frame)
        while True:
            try:
                while rest:
                    rest = rest[self._retry_until(self._socket.send, rest, started + warn_after) :]
                reply = self._expect(started + warn_after)
                break
            except TimeoutError:
                if self._lifetime.over() or warn_after >= limit:
                    raise
            warn(
                f"no answer in {warn_after:g}s. Nothing is lost, and the collector is still "
                "waiting. Its store may be down: see its own log."
            )
            warn_after *= 2
            # Fluent Bit, on its Unix socket, drops no frame and would log the probe as an error.
            if self._receiver.address.port and not (rest or self.was_probed):
                rest, self.was_probed = memoryview(probe), True
        if self.was_probed:  # The receiver would log an error if its last reply had no reader.
            with suppress(OSError, Stopped):
                self._receive(time.monotonic() + GRACE)
        return reply

    def expect_silence(self) -> None:
        """Check that the receiver wants no key or certificate. If so, it would react at once."""
        with suppress(TimeoutError):
            self._expect(time.monotonic() + 0.3)
            raise ConnectionError("it speaks another protocol")

    def _expect(self, deadline: float) -> Any:
        reply = self._receive(deadline)
        if _is_message(reply, b"HELO", 2):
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
                if not (data := self._retry_until(self._socket.recv, 4096, deadline)):
                    raise ConnectionError("it closed the connection")
                self._replies.feed(data)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise ConnectionError("its reply is not the Forward protocol") from None

    def _retry_until(self, operation: Callable[[Any], T], argument: Any, deadline: float) -> T:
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
        if not (_is_message(helo, b"HELO", 2) and isinstance(helo[1], dict)):
            raise ConnectionError("it does not offer the shared-key handshake")
        nonce, user_salt = helo[1].get(b"nonce"), helo[1].get(b"auth")
        name, salt = socket.gethostname(), os.urandom(16).hex()
        user, password = self._receiver.user, self._receiver.password.text
        ping = (
            *("PING", name, salt, _digest(salt, name, nonce, key)),
            *((user, _digest(user_salt, user, password)) if user_salt else ("", "")),
        )
        oddities = self._receiver.shared_key.oddity() + self._receiver.password.oddity()
        try:
            pong = self.exchange(msgspec.msgpack.encode(ping), CONNECT_TIMEOUT)
        except ConnectionError:  # Fluent Bit gives no reason for a refusal, and only hangs up.
            pong = None
        if not _is_message(pong, b"PONG", 5):
            raise ConnectionError(
                f"it broke off the handshake, as for a wrong shared key{oddities}"
            )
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
            f"The Forward receiver at {self._receiver.address} {problem}{oddities}. "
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
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in _KEEPALIVE.keys() & vars(socket).keys():
            plain.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])
    if receiver.tls is None:
        return plain
    try:
        return receiver.tls.wrap_socket(plain, server_hostname=host if port else "localhost")
    except ssl.SSLCertVerificationError as error:
        raise OutputError(
            f"The TLS certificate of the Forward receiver at {receiver.address} is not trusted: "
            f"{error.verify_message}. Check the host name, and pass its CA as --forward-ca-file."
        ) from None


def _is_message(message: Any, kind: bytes, length: int) -> bool:
    return isinstance(message, list) and len(message) >= length and message[0] == kind


def _digest(*parts: Any) -> str:
    return hashlib.sha512(b"".join(map(_bytes, parts))).hexdigest()


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else str(value or "").encode(errors="surrogateescape")
