"""The simulated tenant's authentication, which issues and checks legacy API keys."""

import json
import uuid
from collections.abc import Callable
from typing import Any

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

SKEW = 60  # A client's clock may be wrong by this many seconds, either way.


class Refused(Exception):
    """The tenant rejects a token or an assertion, with RSA's own message."""


class Authority:
    """Issues keys, and checks their tokens. `now` returns the time in epoch seconds."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._keys: dict[str, tuple[Any, str]] = {}  # Access ID -> public key, audience
        self._grants: dict[str, float] = {}  # Token -> expiry

    def issue_legacy_key(
        self, url: str, customer: str, key: rsa.RSAPrivateKey | None = None
    ) -> str:
        """Register a new API key, and return the text of its key file."""
        key = key or rsa.generate_private_key(65537, 2048)
        access_id = str(uuid.uuid4())
        self._keys[access_id] = key.public_key(), url
        pem = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )
        fields = {"customerName": customer, "accessID": access_id, "accessKey": pem.decode()}
        return json.dumps({**fields, "adminRestApiUrl": url}, indent=2)

    def grant(self, form: dict[str, str], endpoint: str) -> dict[str, Any]:
        """Refuse a request for an OAuth token, since the demo has no OAuth client."""
        raise Refused("invalid_client")

    def admit(self, token: str, scope: str) -> None:
        """Raise Refused unless the token is valid now. A legacy key has every scope."""
        if token not in self._grants:
            self._grants[token] = self._verify_legacy(token) + SKEW
        if self._now() > self._grants[token]:
            raise Refused("Expired Access Token is not allowed")

    def _verify_legacy(self, token: str) -> float:
        """Check a token that an API key signed, and return its expiry."""
        try:
            subject = jwt.decode(token, options={"verify_signature": False}).get("sub", "")
        except jwt.PyJWTError:
            raise Refused("Server failed to process provided access token") from None
        if subject not in self._keys:
            raise Refused("Access Id not found")
        key, audience = self._keys[subject]
        return float(self._verify(token, key, ["RS256"], audience)["exp"])

    def _verify(self, token: str, key: Any, algorithms: list[str], audience: str) -> dict[str, Any]:
        # Times are checked below, against this tenant's clock and not the host's.
        options: Any = {"verify_exp": False, "verify_iat": False, "require": ["iat", "exp"]}
        try:
            claims = jwt.decode(token, key, algorithms, options, audience=audience)
        except jwt.InvalidAudienceError:
            raise Refused("Invalid audience") from None
        except (jwt.PyJWTError, TypeError):
            raise Refused("Server failed to process provided access token") from None
        if claims["iat"] > self._now() + SKEW or claims["exp"] - claims["iat"] > 3600:
            raise Refused("Server failed to process provided access token")
        if self._now() > claims["exp"] + SKEW:
            raise Refused("Expired Access Token is not allowed")
        return claims
