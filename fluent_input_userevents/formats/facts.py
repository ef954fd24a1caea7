"""Reads the values that the formats need from an event, under the same names for every log."""

import ipaddress
import re
from collections.abc import Collection
from datetime import datetime
from functools import lru_cache

import msgspec

from ..rsa.entries import AdminEntry, UserEntry, decode_entry, entry_type
from ..rsa.events import Record
from ..times import epoch_ms, read_instant
from .codes import meaning_of

# For these admin codes, RSA gives the affected user or the reason only in the message.
_TARGETS = {
    "80003": re.compile(r"System locked admin (\S+) account"),
    "82007": re.compile(r"Admin \S+ unlocked admin user (\S+)"),
}
_REASONS = {"80002": re.compile(r"Admin \S+ sign-in failed\. Reason: (.+)")}

LONGEST_COPY = 8192  # Characters. The raw record inside each format keeps the whole value.
_NO_ADMIN, _NO_USER = AdminEntry(), UserEntry()


class Sparse(msgspec.Struct, omit_defaults=True, gc=False):
    """An object in a format's output. Its fields that are None are left out."""


class Facts:
    """An event's values as text. Each is None if it is absent, empty, "N/A" or unusable."""

    def __init__(self, record: Record, log: str, omitted: Collection[str] = ()) -> None:
        entry, _ = decode_entry(record, entry_type(log))
        admin = entry if isinstance(entry, AdminEntry) else _NO_ADMIN
        user = entry if isinstance(entry, UserEntry) else _NO_USER
        self.id = _text(entry.event_id)
        self.code = _text(user.event_code or admin.activity_code)
        self.meaning = meaning_of(log, self.code, admin.activity_key, admin.result)
        kind, has_failed = self.meaning.kind, self.meaning.outcome == "failure"
        self.is_admin = entry is admin
        self.is_notable = has_failed or kind == "lockout"
        self.activity = _text(admin.activity_key)
        self.message = _text(user.event_description or admin.message)
        self.level = _text(user.event_level)
        self.user = _text(user.user_id or admin.admin_user_name)
        self.role = _text(admin.admin_user_role)
        self.target = _text(admin.target_object1_name)
        self.target_is_a_user = kind in ("administrator", "lockout", "unlock")
        self.method = _text(user.method)
        self.reason = _text(user.authentication_details or admin.reason_key) if has_failed else None
        self.source_ip = _ip(_text(entry.source_ip_address))
        self.server_ip = _ip(_text(entry.server_ip_address))
        self.application = _text(entry.application)
        self.tenant_id = _text(user.tenant_id or admin.customer_id)
        self.tenant_name = _text(entry.customer_name)
        self.policy_id = _text(user.policy_id)
        self.policy_name = _text(user.policy_name)
        self.device_id = _text(user.device_id)
        self.transaction = _text(user.transaction_id)
        if admin.message:
            self._fill_in_from(admin.message.strip(), omitted)

    def _fill_in_from(self, message: str, omitted: Collection[str]) -> None:
        """Take what is missing from an admin event's message, unless it was omitted on purpose."""
        if "targetobject1name" not in omitted and "adminusername" not in omitted:
            self.target = self.target or _find(_TARGETS.get(self.code or ""), message)
        if "reasonkey" not in omitted and self.meaning.outcome == "failure":
            self.reason = self.reason or _find(_REASONS.get(self.code or ""), message)


def outcome_of(record: Record, log: str) -> str:
    """Return "success", "failure" or "unknown" for a raw record, as every format gives it."""
    return Facts(record, log).meaning.outcome


def epoch_ms_of(record: Record) -> int | None:
    """Return a raw record's time in epoch milliseconds."""
    try:
        return epoch_ms(msgspec.convert(record["timestamp"], datetime))
    except (msgspec.ValidationError, TypeError):  # Someone may have edited it in an archive.
        return read_instant(record["timestamp"])


def distinct(first: str | None, second: str | None) -> list[str]:
    """Return those of two values that are present, without a repeat."""
    if first and second and first != second:
        return [first, second]
    return [value] if (value := first or second) else []


def _find(pattern: re.Pattern[str] | None, message: str) -> str | None:
    match = pattern and pattern.fullmatch(message)
    return _text(match[1]) if match else None


def _text(value: object) -> str | None:
    if type(value) is str and value and value != "N/A":
        return value if len(value) <= LONGEST_COPY else value[:LONGEST_COPY]
    return str(value) if type(value) is int else None


@lru_cache(maxsize=1024)
def _ip(text: str | None) -> str | None:
    """Return the text as a normalised IP address, or None if it is not one.

    An index rejects a whole document for one bad address, or for an IPv6 zone such as %eth0.
    """
    try:
        return str(ipaddress.ip_address(text.strip())) if text and "%" not in text else None
    except ValueError:
        return None
