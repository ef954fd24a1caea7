"""What a reply that is not a page means, and what to do about it."""

import json
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ..errors import CredentialsError, Error, ServiceError, UsageError
from ..text import printable
from .credentials import Credentials
from .logs import Log

if TYPE_CHECKING:
    from .transport import Reply

LONGEST_WAIT = 15 * 60  # seconds; a mistaken Retry-After must not park the collector


class Transient(ServiceError):
    """A failure that may pass, so the request is worth repeating."""

    def __init__(self, message: str, wait: float = 0, *, rate_limited: bool = False) -> None:
        super().__init__(message)
        self.wait = min(wait, LONGEST_WAIT)
        self.rate_limited = rate_limited


class TimedOut(Transient):
    pass


class RangeFailed(ServiceError):
    """RSA fails on this range while it answers for another, so a smaller range may work."""


class BadRequest(ServiceError):
    pass


def failure(reply: "Reply") -> Error:
    said = f"{urlsplit(reply.url).netloc} answered {_summary(reply)}"
    if reply.status == 400:
        return BadRequest(f"{said}. Run `userevents check`; -v shows the request.")
    if reply.status in (404, 405, 410):
        return UsageError(
            f"{said} for {reply.url.partition('?')[0]}. Compare the URL with RSA's console: "
            "events come from the access host, and tokens from the auth host."
        )
    return Transient(said, reply.retry_after(), rate_limited=reply.status == 429)


def refused_token(reply: "Reply", credentials: Credentials, log: Log) -> CredentialsError:
    """RSA has one status for all of these; only the message tells them apart."""
    message = _message(reply).lower()
    if "expired" in message:
        cause = "It takes a new token for an expired one: check this host's clock and any proxy."
    elif "access id" in message:
        cause = "It does not know this accessID: the key was deleted, or is another tenant's."
    elif "audience" in message:
        cause = "The key was issued for another URL: generate a new one, and do not edit its URL."
    elif "failed to process" in message:
        cause = (
            "It cannot verify the token: check that --issuer and --url are of the same tenant."
            if credentials.token_url
            else "It cannot verify the signature: the key was regenerated. Use the current file."
        )
    elif credentials.token_url:
        cause = f"The client probably lacks the permission {log.scope}: grant it in RSA's console."
    else:
        cause = (
            f"The key's role probably may not read the {log.name} log, or the key was revoked: "
            "use a current key with the Help Desk Administrator role."
        )
    return CredentialsError(f"RSA refused a new token with {_summary(reply)}. {cause}")


def refused_assertion(reply: "Reply", log: Log) -> CredentialsError:
    message = _message(reply).lower()
    if "scope" in message:
        cause = f"Grant the client the permission {log.scope} in RSA's console."
    elif "invalid_client" in message:
        cause = "Check --client-id, and that this key is the one registered for that client."
    else:
        cause = (
            f"Check that the client has the permission {log.scope}, that --issuer is the auth "
            "host's URL, and that --client-id and the key belong together."
        )
    return CredentialsError(f"The token endpoint refused the client: {_summary(reply)}. {cause}")


def _summary(reply: "Reply") -> str:
    message = _message(reply)
    return f"HTTP {reply.status} ({message})" if message else f"HTTP {reply.status}"


def _message(reply: "Reply") -> str:
    try:
        body = json.loads(reply.body[:65536])
    except (ValueError, RecursionError):
        return ""
    if not isinstance(body, dict):
        return ""
    names = ("message", "description") if "message" in body else ("error", "error_description")
    parts = [body.get(name) for name in dict.fromkeys((*names, "description"))]
    text = ": ".join(part for part in parts if part and isinstance(part, str))
    return printable(text.replace(reply.token, "[secret]") if reply.token else text)[:200]
