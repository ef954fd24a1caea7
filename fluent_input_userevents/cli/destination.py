"""From settings to an output."""

import os
from typing import TYPE_CHECKING

from ..clock import Lifetime
from ..errors import UsageError
from ..formats import converter
from ..outputs import Output
from ..outputs.address import Address
from ..outputs.lines import LineOutput
from ..outputs.streams import open_stream
from ..text import read_text
from ..tls import tls_context
from .options import RECEIVER
from .settings import Settings

if TYPE_CHECKING:
    from ..outputs.forward_connection import Receiver

SHARED_KEY_VARIABLE = "USEREVENTS_FORWARD_SHARED_KEY"
PASSWORD_VARIABLE = "USEREVENTS_FORWARD_PASSWORD"


def open_output(settings: Settings, lifetime: Lifetime, *, ascii_only: bool = False) -> Output:
    convert = converter(settings.format)
    if settings.forward:
        from ..outputs.forward import ForwardOutput  # and msgpack, which stdout never needs

        receiver = receiver_of(settings, settings.forward)
        return ForwardOutput(receiver, settings.tag, convert, lifetime)
    for option in RECEIVER:
        if getattr(settings, option.attribute):
            raise UsageError(f"--{option.name} needs --forward HOST:PORT.")
    stream = open_stream(1, lifetime)
    return LineOutput(stream, convert, ascii_only=ascii_only, limit=settings.line_limit)


def wants_tls(settings: Settings) -> bool:
    files = settings.forward_ca_file, settings.forward_cert_file, settings.forward_key_file
    return settings.forward_tls or any(files)


def receiver_of(settings: Settings, address: Address) -> "Receiver":
    from ..outputs.forward_connection import Receiver

    shared_key = _secret(settings.forward_shared_key_file, SHARED_KEY_VARIABLE)
    password = _secret(settings.forward_password_file, PASSWORD_VARIABLE)
    if settings.forward_user and None in (shared_key, password):
        raise UsageError(
            "--forward-user needs both --forward-shared-key-file and --forward-password-file, "
            f"or {SHARED_KEY_VARIABLE} and {PASSWORD_VARIABLE}."
        )
    tls = tls_context(settings.forward_ca_file) if wants_tls(settings) else None
    if tls and (certificate := settings.forward_cert_file or settings.forward_key_file):
        try:
            tls.load_cert_chain(certificate, settings.forward_key_file, password="")
        except OSError as error:
            raise UsageError(
                f"Cannot load the client certificate {certificate}: {error.strerror}. Give "
                "--forward-cert-file and its unencrypted --forward-key-file, both as PEM."
            ) from None
    return Receiver(address, tls, shared_key, settings.forward_user or "", password or "")


def _secret(path: str | None, variable: str) -> str | None:
    if path:
        return read_text(path, "secret file").rstrip("\r\n")
    return os.environ.get(variable) or None
