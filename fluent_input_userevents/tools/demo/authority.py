"""The simulated tenant's authentication, for legacy API keys and for OAuth clients."""

import json
import secrets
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
    """Issues keys and tokens, and checks them. `now` returns the time in epoch seconds."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.token_lifetime = 3600
        self._now = now
        self._keys: dict[str, tuple[Any, str]] = {}  # Access ID -> public key, audience
        self._clients: dict[str, tuple[Any, set[str]]] = {}  # Client ID -> public key, scopes
        self._grants: dict[str, tuple[float, set[str] | None]] = {}  # Token -> expiry, scopes
        self._assertions: set[str] = set()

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

    def register_client(self, public_key: Any, scopes: set[str]) -> str:
        client_id = str(uuid.uuid4())
        self._clients[client_id] = public_key, scopes
        return client_id

    def grant(self, form: dict[str, str], endpoint: str) -> dict[str, Any]:
        """Exchange a client's assertion for an access token."""
        client, assertion = form.get("client_id", ""), form.get("client_assertion", "")
        bearer = form.get("client_assertion_type", "").endswith(":jwt-bearer")
        if client not in self._clients or form.get("grant_type") != "client_credentials":
            raise Refused("invalid_client")
        key, allowed = self._clients[client]
        claims = self._verify(assertion, key, ["RS256", "ES256"], endpoint)
        if not bearer or (claims.get("iss"), claims.get("sub")) != (client, client):
            raise Refused("invalid_client")
        if claims.get("jti", "") in self._assertions:
            raise Refused("invalid_client: the assertion was used before")
        self._assertions.add(claims.get("jti", ""))
        scopes = set(form.get("scope", "").split())
        if not scopes or not scopes <= allowed:
            raise Refused("invalid_scope")
        token = secrets.token_urlsafe()
        self._grants[token] = self._now() + self.token_lifetime, scopes
        return {"access_token": token, "token_type": "Bearer", "expires_in": self.token_lifetime}

    def admit(self, token: str, scope: str) -> None:
        """Raise Refused unless the token is valid now and allows the scope."""
        if token not in self._grants:
            self._grants[token] = self._verify_legacy(token) + SKEW, None
        expiry, scopes = self._grants[token]
        if self._now() > expiry:
            raise Refused("Expired Access Token is not allowed")
        if scopes is not None and scope not in scopes:
            raise Refused("Access is denied")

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
