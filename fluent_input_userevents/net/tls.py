"""Loads certificates, and makes TLS connections that another thread can end."""

import os
import socket
import ssl
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..errors import UsageError
from ..text import read_text

# Distributions keep their CAs here, but Python's OpenSSL may have been built to look elsewhere.
_USUAL_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/cert.pem",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)


class Trust(ssl.SSLContext):
    """The system's CAs and a private one, loaded once for all connections."""

    def __new__(cls, *_: Any, **__: Any) -> "Trust":
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(self, ca_file: str | None, *, for_http: bool = False) -> None:
        self._steps: list[Callable[[ssl.SSLContext], object]] = []
        self._sockets: weakref.WeakSet[ssl.SSLSocket] = weakref.WeakSet()
        self._lock = threading.Lock()
        self._ended = False
        self._apply(lambda context: setattr(context, "minimum_version", ssl.TLSVersion.TLSv1_2))
        replaced = for_http and self._load_requests_bundle()
        # These two systems verify certificates themselves, through the library truststore.
        self._is_native = sys.platform in ("darwin", "win32") and not replaced
        if not (replaced or self._is_native):
            self._load_system()
        if ca_file:
            pem = read_text(ca_file, "CA file").encode("ascii", "ignore").decode()
            try:
                self._apply(lambda context: context.load_verify_locations(cadata=pem or "empty"))
            except ssl.SSLError:
                raise UsageError(
                    f"The CA file {ca_file} holds no PEM certificate. If it is DER, convert it "
                    "with: openssl x509 -inform der -in CA -out CA.pem"
                ) from None

    def present(self, certificate: str, key: str | None) -> None:
        self._apply(lambda context: context.load_cert_chain(certificate, key, password=""))

    def wrap_socket(self, sock: socket.socket, *_: Any, **options: Any) -> ssl.SSLSocket:
        name = options.get("server_hostname")
        if self._is_native:
            secured = self._native().wrap_socket(sock, server_hostname=name)
        with self._lock:
            if self._ended:
                raise ConnectionAbortedError("the run has ended")
            if not self._is_native:
                secured = super().wrap_socket(sock, False, False, server_hostname=name)
            self._sockets.add(secured)
        try:
            secured.do_handshake()
        except BaseException:
            secured.close()
            raise
        return secured

    def end_connections(self) -> None:
        """Wake every thread that is inside OpenSSL. One that stayed there would crash the exit."""
        with self._lock:
            self._ended = True
            for secured in list(self._sockets):
                with suppress(OSError):
                    socket.socket.shutdown(secured, socket.SHUT_RDWR)  # below the TLS layer

    def _apply(self, step: Callable[[ssl.SSLContext], object]) -> None:
        step(self)
        self._steps.append(step)

    def _native(self) -> ssl.SSLContext:
        """Make a new truststore context, since a shared one is locked for a whole handshake."""
        import truststore

        context: ssl.SSLContext = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        for step in self._steps:
            step(context)
        return context

    def _load_system(self) -> None:
        self.set_default_verify_paths()
        paths = ssl.get_default_verify_paths()
        if not (paths.cafile or (paths.capath and os.listdir(paths.capath))):
            for bundle in [path for path in _USUAL_BUNDLES if os.path.exists(path)][:1]:
                self.load_verify_locations(bundle)

    def _load_requests_bundle(self) -> bool:
        """Load the bundle that a variable names. As in `requests`, it replaces the system's CAs."""
        for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
            if path := os.environ.get(variable):
                try:
                    self.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))
                except OSError:
                    raise UsageError(
                        f"{variable} names {path}, which is not a readable file of PEM "
                        "certificates. Correct it, or unset it."
                    ) from None
                return True
        return False
