"""Which tenant a key belongs to. It takes several signs, since keys and URLs change."""

import hashlib
import re
from typing import Any
from urllib.parse import urlsplit

import msgspec

from ..auth import urls
from ..auth.credentials import Credentials


class Tenant(msgspec.Struct):
    host: str
    key: str  # a digest of the access ID or client ID
    chosen: str = ""  # --tenant
    subdomain: str = ""
    customer: str = ""  # the key file's customerName
    aliases: list[str] = []  # from earlier keys, and from events
    id: str = ""  # as the log's own events give it

    @classmethod
    def of(cls, credentials: Credentials, chosen: str | None) -> "Tenant":
        return cls(
            host=urlsplit(credentials.api_url).netloc.lower(),
            key=hashlib.sha256(credentials.subject.encode(errors="replace")).hexdigest()[:16],
            chosen=slug(chosen or ""),
            subdomain=urls.subdomain(credentials.api_url) or "",
            customer=slug(credentials.file.customer),
        )

    @property
    def name(self) -> str:
        return self.chosen or self.subdomain or self.customer or slug(self.host)

    @property
    def names(self) -> set[str]:
        return {self.chosen, self.subdomain, self.customer, *self.aliases} - {""}

    def __str__(self) -> str:
        return f"{self.name} (at {self.host})"

    def has_same_key(self, other: "Tenant") -> bool:
        return (self.key, self.host, self.customer) == (other.key, other.host, other.customer)

    def is_same(self, known: "Tenant") -> bool | None:
        """Say whether this is the known tenant, by the strongest sign. None means unknown."""
        if self.chosen and known.chosen:
            return self.chosen in known.names
        if self.has_same_key(known):
            return True
        if self.chosen:
            return self.chosen in known.names | {known.name} or not known.names
        for mine, theirs in ((self.subdomain, known.subdomain), (self.customer, known.customer)):
            if mine and theirs:
                return mine == theirs
        shared_host = urls.rsa_role(self.host) and not self.subdomain
        same_host = self.host == known.host and not shared_host
        return True if self.names & known.names or self.key == known.key or same_host else None

    def succeeding(self, known: "Tenant") -> "Tenant":
        """Return this tenant, with the id and the names that it was known by."""
        return msgspec.structs.replace(self, aliases=sorted(known.names), id=known.id)

    def learn(self, record: dict[str, Any]) -> None:
        """Take the tenant's id and name from one of its events."""
        self.id = self.id or tenant_id(record)
        # In a user event this is the subdomain, which a key on a shared host does not give.
        if isinstance(name := record.get("customerName"), str) and "tenantId" in record:
            self.aliases = sorted({*self.aliases, slug(name)})


def tenant_id(record: dict[str, Any]) -> str:
    value = str(record.get("tenantId") or record.get("customerId") or "")
    return value if re.fullmatch(r"[\w-]{1,64}", value, re.ASCII) else ""


def slug(name: str) -> str:
    """Make a name safe for a directory. The key file's code page does not affect the result."""
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-").lower()[:63]
