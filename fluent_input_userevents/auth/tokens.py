"""Gets and renews the bearer token for one scope, and explains why RSA refused a key."""

import math
import threading
import uuid
from collections.abc import Callable

import msgspec

from ..errors import CredentialsError
from ..net.replies import Reply, Transient
from ..net.server_clock import TOLERATED_SKEW, ServerClock
from ..times import SECOND
from .credentials import Credentials
from .signing import Signer

LEGACY_LIFETIME = 50 * 60  # seconds; RSA allows an hour
ASSERTION_LIFETIME = 5 * 60
RENEW_AFTER = 0.8  # of a token's lifetime


def refused_token(reply: Reply, credentials: Credentials, scope: str) -> CredentialsError:
    """Explain a refused token. RSA uses one status for every cause, so this reads its message."""
    message = reply.message().lower()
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
        cause = f"The client probably lacks the permission {scope}: grant it in RSA's console."
    else:
        cause = (
            "The key's role probably may not read this log, or the key was revoked: "
            "use a current key with the Help Desk Administrator role."
        )
    return CredentialsError(f"RSA refused a new token with {reply.summary()}. {cause}")


def refused_assertion(reply: Reply, scope: str) -> CredentialsError:
    message = reply.message().lower()
    if "scope" in message:
        cause = f"Grant the client the permission {scope} in RSA's console."
    elif "invalid_client" in message:
        cause = "Check --client-id, and that this key is the one registered for that client."
    else:
        cause = (
            f"Check that the client has the permission {scope}, that --issuer is the auth "
            "host's URL, and that --client-id and the key belong together."
        )
    return CredentialsError(f"The token endpoint refused the client: {reply.summary()}. {cause}")


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class Tokens:
    def __init__(
        self, credentials: Credentials, scope: str, send: Callable[..., Reply], time: ServerClock
    ) -> None:
        self.credentials = credentials
        self._signer = Signer(credentials.file)
        self._scope = scope
        self._send = send
        self._time = time
        self._token = ""
        self._renew_at = -math.inf
        self._renewing = threading.Lock()

    def get(self, deadline: float, refused: str = "") -> str:
        """Return a valid token. Threads that had the same token `refused` share one renewal."""
        locked = self._renewing.acquire(timeout=10)  # The thread that holds it may be stuck.
        try:
            if self._token == refused or self._time.estimate() >= self._renew_at:
                url = self.credentials.token_url
                self._token, lifetime = self._exchange(url, deadline) if url else self._sign()
                self._renew_at = self._time.estimate() + lifetime * RENEW_AFTER * SECOND
            return self._token
        finally:
            if locked:
                self._renewing.release()

    def _claims(self, audience: str, lifetime: int) -> dict[str, str | int]:
        now = self._time.guess() // SECOND
        subject, unique = self.credentials.subject, str(uuid.uuid4())
        return {"sub": subject, "aud": audience, "iat": now, "exp": now + lifetime, "jti": unique}

    def _sign(self) -> tuple[str, float]:
        claims = self._claims(self.credentials.file.url, LEGACY_LIFETIME)
        return self._signer.sign(claims), LEGACY_LIFETIME

    def _exchange(self, url: str, deadline: float) -> tuple[str, float]:
        skew = self._time.latest_skew
        reply = self._post_assertion(url, deadline)
        if reply.status != 200 and abs(self._time.latest_skew - skew) > TOLERATED_SKEW:
            reply = self._post_assertion(url, deadline)  # The first was dated by a wrong clock.
        if reply.status in (400, 401, 403):
            if reply.is_from_a_gateway():
                raise Transient(f"A gateway in front of {url} answered {reply.summary()}")
            raise refused_assertion(reply, self._scope)
        if reply.status != 200:
            raise reply.failure()
        try:
            grant = msgspec.json.decode(reply.body, type=_Grant, strict=False)
        except (ValueError, RecursionError, msgspec.DecodeError):
            grant = _Grant("")
        token = grant.access_token
        if not (token and token.isascii() and token.isprintable()):
            raise Transient(f"{url} answered without a token; is --issuer right?")
        return token, grant.expires_in or 3600

    def _post_assertion(self, url: str, deadline: float) -> Reply:
        client = self.credentials.subject
        claims = {"iss": client, **self._claims(url, ASSERTION_LIFETIME)}
        form = {
            "grant_type": "client_credentials",
            "client_id": client,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": self._signer.sign(claims, self.credentials.key_id),
            "scope": self._scope,
        }
        reply = self._send(url, deadline, form=form)
        if reply.status in (200, 400, 401, 403):
            self._time.note(reply.date())
        return reply
