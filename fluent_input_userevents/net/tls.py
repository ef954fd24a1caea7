"""Whom to trust, for RSA and for a Forward receiver alike."""

import ssl

from ..errors import UsageError
from ..text import read_text


def tls_context(ca_file: str | None) -> ssl.SSLContext:
    """The system's trust store, and a private CA beside it."""
    import truststore  # not needed by plain http on loopback

    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if ca_file:
        pem = read_text(ca_file, "CA file").encode("ascii", "ignore").decode()
        try:
            context.load_verify_locations(cadata=pem or "empty")
        except ssl.SSLError:
            raise UsageError(
                f"The CA file {ca_file} holds no PEM certificate. If it is DER, convert it with: "
                "openssl x509 -inform der -in CA -out CA.pem"
            ) from None
    return context
