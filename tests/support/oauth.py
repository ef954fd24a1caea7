"""OAuth clients for the simulated tenant, which by itself has only legacy keys."""

import secrets
import uuid

from fluent_input_userevents.tools.demo.authority import Authority, Refused


class OAuthAuthority(Authority):
    def __init__(self, now):
        super().__init__(now)
        self.token_lifetime = 3600
        self._clients = {}  # client ID -> public key, scopes
        self._scopes = {}  # token -> scopes
        self._assertions = set()

    def register_client(self, public_key, scopes):
        client_id = str(uuid.uuid4())
        self._clients[client_id] = public_key, scopes
        return client_id

    def grant(self, form, endpoint):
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
        self._grants[token], self._scopes[token] = self._now() + self.token_lifetime, scopes
        return {"access_token": token, "token_type": "Bearer", "expires_in": self.token_lifetime}

    def admit(self, token, scope):
        super().admit(token, scope)
        if token in self._scopes and scope not in self._scopes[token]:
            raise Refused("Access is denied")
