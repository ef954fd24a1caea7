"""Loads certificates, and makes TLS connections that another thread can end."""

import logging
import os
import re
import socket
import ssl
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..disk import WatchedFiles
from ..errors import UsageError
from ..text import read_text

logger = logging.getLogger(__name__)

_BUNDLE_VARIABLES = "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"
# Distributions keep their CAs here, but Python's OpenSSL may have been built to look elsewhere.
_USUAL_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/cert.pem",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)


class Trust(ssl.SSLContext):
    """The system's CAs, a private one, and any client certificate.

    They are loaded once for all connections, and again when one of their files changes. OpenSSL
    cannot unload a CA, so the real context is an inner one that can be replaced.
    """

    def __new__(cls, *_: Any, **__: Any) -> "Trust":
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(
        self,
        ca_file: str | None,
        certificate: str | None = None,
        key: str | None = None,
        *,
        for_http: bool = False,
    ) -> None:
        self._ca_file, self._certificate, self._key = ca_file, certificate or key, key
        self._for_http = for_http
        # As in `requests`, the bundle that such a variable names replaces the system's CAs.
        self._variable = next(filter(os.environ.get, _BUNDLE_VARIABLES), "") if for_http else ""
        bundle = os.environ.get(self._variable) or ssl.get_default_verify_paths().cafile
        # These two systems verify certificates themselves, through the library truststore.
        self._is_native = sys.platform in ("darwin", "win32") and not self._variable
        self._sockets: weakref.WeakSet[ssl.SSLSocket] = weakref.WeakSet()
        self._lock = threading.Lock()
        self._ended = False
        self._files = WatchedFiles(ca_file, certificate, key, bundle)
        self._load()

    def reload(self) -> bool:
        """Load the files again if they have changed, and say whether they were loaded."""
        with self._lock:
            if not self._files.have_changed():
                return False
            try:
                self._load()
            except UsageError as error:  # A renewal may have written only one of two files so far.
                logger.warning("Keeping the certificates in use. %s", error)
                return False
        logger.info("A certificate file has changed, and was read again.")
        return True

    def wrap_socket(self, sock: socket.socket, *_: Any, **options: Any) -> ssl.SSLSocket:
        self.reload()
        name = options.get("server_hostname")
        if self._is_native:
            # truststore locks a context for a whole handshake, so each connection gets its own.
            secured = self._new_context(self._ca_pem).wrap_socket(sock, server_hostname=name)
        with self._lock:
            if self._ended:
                raise ConnectionAbortedError("the run has ended")
            if not self._is_native:
                secured = self._context.wrap_socket(sock, False, False, server_hostname=name)
            self._sockets.add(secured)
        try:
            secured.do_handshake()
        except BaseException:
            secured.close()
            raise
        return secured

    def wrap_bio(self, *buffers: Any, **options: Any) -> ssl.SSLObject:
        """Start TLS inside the TLS connection to a proxy. Ending that one ends this one too."""
        context = self._new_context(self._ca_pem) if self._is_native else self._context
        return context.wrap_bio(*buffers, **options)

    def end_connections(self) -> None:
        """Wake every thread that is inside OpenSSL. One that stayed there would crash the exit."""
        with self._lock:
            self._ended = True
            for secured in list(self._sockets):
                with suppress(OSError):
                    socket.socket.shutdown(secured, socket.SHUT_RDWR)  # below the TLS layer

    def _load(self) -> None:
        text = read_text(self._ca_file, "CA file") if self._ca_file else ""
        pem = text.encode("ascii", "ignore").decode()
        self._context, self._ca_pem = self._new_context(pem), pem

    def _new_context(self, ca_pem: str) -> ssl.SSLContext:
        context: ssl.SSLContext
        if self._is_native:
            import truststore

            context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        else:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            load = self._load_named_bundle if self._variable else _load_system_bundle
            load(context)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # As in curl, an issuing CA is trusted without the root above it.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if self._for_http:
            context.set_alpn_protocols(["http/1.1"])
        try:
            if self._ca_file:
                context.load_verify_locations(cadata=ca_pem or "empty")
        except ssl.SSLError:
            raise UsageError(
                f"The CA file {self._ca_file} holds no PEM certificate. If it is DER, convert it "
                "with: openssl x509 -inform der -in CA -out CA.pem"
            ) from None
        try:
            if self._certificate:
                context.load_cert_chain(self._certificate, self._key, password="")
        except OSError as error:
            raise UsageError(
                f"Cannot load the client certificate {self._certificate}: {error.strerror}. Give "
                "--forward-cert-file and its unencrypted --forward-key-file, both as PEM."
            ) from None
        return context

    def _load_named_bundle(self, context: ssl.SSLContext) -> None:
        path = os.environ[self._variable]
        try:
            context.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))
        except OSError:
            raise UsageError(
                f"{self._variable} names {path}, which is not a readable file of PEM "
                "certificates. Correct it, or unset it."
            ) from None


def _load_system_bundle(context: ssl.SSLContext) -> None:
    context.set_default_verify_paths()
    paths = ssl.get_default_verify_paths()
    # In a folder, OpenSSL finds a CA only under the hash of its name.
    files = Path(paths.capath).glob("*.0") if paths.capath else ()
    is_found = paths.cafile or any(
        re.fullmatch("[0-9a-f]{8}", f.stem) and f.exists() for f in files
    )
    if not is_found and (bundle := next(filter(os.path.exists, _USUAL_BUNDLES), None)):
        context.load_verify_locations(bundle)
