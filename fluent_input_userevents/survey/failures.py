"""Errors in words that can be published. Their own messages name hosts, paths and the tenant."""

from ..errors import CredentialsError, Error, UsageError
from ..net.proxies import ProxyRefused
from ..net.replies import TimedOut

SEE_CHECK = "`userevents check` without --deep says more, in lines that are not safe to publish."


def describe(error: Error, status: int) -> str:
    """`status` is that of the last reply, or 0 if none came."""
    if isinstance(error, CredentialsError):
        return f"RSA refused the key, or its permission for this log (HTTP {status})."
    if isinstance(error, ProxyRefused):
        return "The proxy refused the user name or password (HTTP 407)."
    if isinstance(error, TimedOut):
        return "RSA did not answer in time."
    if not status and isinstance(error, UsageError):
        return "The TLS certificate is not trusted. A private CA goes in --ca-file."
    if not status:
        return "The connection failed, or the reply could not be read."
    if status == 200:
        return "The reply was not what RSA's API sends."
    if 300 <= status < 400:
        return f"The reply was a redirect that cannot be followed (HTTP {status})."
    return f"RSA answered HTTP {status}."
