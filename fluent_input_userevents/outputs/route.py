"""Where events go, as the options say it, and opening that output."""

import os
from typing import TYPE_CHECKING, NamedTuple

from ..clock import Lifetime
from ..errors import UsageError
from ..formats import converter
from ..text import read_text
from . import Output
from .address import Address

if TYPE_CHECKING:
    from .forward_connection import Receiver

SHARED_KEY_VARIABLE = "USEREVENTS_FORWARD_SHARED_KEY"
PASSWORD_VARIABLE = "USEREVENTS_FORWARD_PASSWORD"


class Route(NamedTuple):
    format: str = "raw"
    line_limit: int | None = None
    tag: str = "rsa.{log}"
    forward: Address | None = None
    forward_tls: bool = False
    forward_ca_file: str | None = None
    forward_cert_file: str | None = None
    forward_key_file: str | None = None
    forward_shared_key_file: str | None = None
    forward_user: str | None = None
    forward_password_file: str | None = None

    def wants_tls(self) -> bool:
        files = self.forward_ca_file, self.forward_cert_file, self.forward_key_file
        return self.forward_tls or any(files)


def open_output(route: Route, lifetime: Lifetime, *, ascii_only: bool = False) -> Output:
    convert = converter(route.format)
    if route.forward:
        from .forward import ForwardOutput  # and msgpack, which stdout never needs

        receiver = receiver_of(route, route.forward)
        return ForwardOutput(receiver, route.tag, convert, lifetime)
    from .lines import LineOutput
    from .streams import open_stream

    for name, value in route._asdict().items():
        if name.startswith("forward_") and value:
            raise UsageError(f"--{name.replace('_', '-')} needs --forward HOST:PORT.")
    stream = open_stream(1, lifetime)
    return LineOutput(stream, convert, ascii_only=ascii_only, limit=route.line_limit)


def receiver_of(route: Route, address: Address) -> "Receiver":
    from ..net.tls import tls_context
    from .forward_connection import Receiver

    shared_key = _secret(route.forward_shared_key_file, SHARED_KEY_VARIABLE)
    password = _secret(route.forward_password_file, PASSWORD_VARIABLE)
    if route.forward_user and None in (shared_key, password):
        raise UsageError(
            "--forward-user needs both --forward-shared-key-file and --forward-password-file, "
            f"or {SHARED_KEY_VARIABLE} and {PASSWORD_VARIABLE}."
        )
    tls = tls_context(route.forward_ca_file) if route.wants_tls() else None
    if tls and (certificate := route.forward_cert_file or route.forward_key_file):
        try:
            tls.load_cert_chain(certificate, route.forward_key_file, password="")
        except OSError as error:
            raise UsageError(
                f"Cannot load the client certificate {certificate}: {error.strerror}. Give "
                "--forward-cert-file and its unencrypted --forward-key-file, both as PEM."
            ) from None
    return Receiver(address, tls, shared_key, route.forward_user or "", password or "")


def _secret(path: str | None, variable: str) -> str | None:
    if path:
        return read_text(path, "secret file").rstrip("\r\n")
    return os.environ.get(variable) or None
