"""A Forward receiver that can be told to misbehave."""

import hashlib
import socket
import struct
import threading
from collections import deque
from contextlib import suppress

import msgpack


class Receiver:
    def __init__(self, family=socket.AF_INET, address=("127.0.0.1", 0), tls=None, **security):
        self.replies = deque()  # in place of the next acks: an object, "close" or "silence"
        self.frames = []  # the acknowledged ones, as (tag, entries, options)
        self.messages = []  # those that asked for no ack
        self.sizes = []
        self.clients = []  # the name in each connection's client certificate
        self.hangups = 0
        self.before_reply = lambda size: None  # It may wait, or return a reply to use in its place.
        self._tls, self.security = tls, security
        self._listener = socket.create_server(address, family=family)
        bound = self._listener.getsockname()
        self.address = {
            socket.AF_INET: f"127.0.0.1:{bound[1]}",
            socket.AF_INET6: f"[::1]:{bound[1]}",
        }.get(family, f"unix:{bound}")
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    @property
    def records(self):
        return [record for _, entries, _ in self.frames for _, record in entries]

    @property
    def times(self):
        stamps = [time for _, entries, _ in self.frames for time, _ in entries]
        assert {stamp.code for stamp in stamps} == {0}
        return [s * 1000 + ns / 1e6 for s, ns in (struct.unpack(">II", t.data) for t in stamps)]

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError, StopIteration):
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
                names = (connection.getpeercert() or {}).get("subjectAltName", ())
                self.clients += [name for _, name in names]
            with connection:
                messages = _messages(connection)
                if self.security and not self._shake_hands(connection, messages, **self.security):
                    return
                for message in messages:
                    if not self._answer(connection, *message):
                        return
                self.hangups += 1

    def _answer(self, connection, tag, packed, options):
        if not isinstance(packed, bytes):
            self.messages.append((tag, options))
            return True
        self.sizes.append(len(packed))
        reply = self.replies.popleft() if self.replies else self.before_reply(len(packed))
        if reply in (None, "ack, then close"):
            entries = msgpack.Unpacker()
            entries.feed(packed)
            self.frames.append((tag, list(entries), options))
            connection.sendall(msgpack.packb({"ack": options["chunk"]}))
        elif reply not in ("close", "silence"):
            connection.sendall(reply if isinstance(reply, bytes) else msgpack.packb(reply))
        return reply not in ("close", "ack, then close")

    def _shake_hands(self, connection, messages, key, password=None, impostor=False, terse=False):
        nonce, user_salt = b"\xff\xfe nonce", b"\x80 salt" if password else b""
        helo = ["HELO", {"nonce": nonce, "auth": user_salt, "keepalive": True}]
        connection.sendall(msgpack.packb(helo, use_bin_type=False))
        kind, *ping = next(messages)
        if kind != "PING":
            return False
        name, salt, digest, user, user_digest = ping
        accepted = impostor or digest == _digest(salt, name, nonce, key)
        accepted &= not password or user_digest == _digest(user_salt, user, password)
        if terse and not accepted:  # Fluent Bit just hangs up.
            return False
        proof = _digest(salt, "server", nonce, key)
        connection.sendall(msgpack.packb(["PONG", accepted, "mismatch", "server", proof]))
        return accepted


def _messages(connection):
    unpacker = msgpack.Unpacker()
    while data := connection.recv(1 << 16):
        unpacker.feed(data)
        yield from unpacker


def _digest(*parts):
    data = b"".join(part if isinstance(part, bytes) else part.encode() for part in parts)
    return hashlib.sha512(data).hexdigest()
