"""Reads the values that the formats need from an event, under the same names for every log."""

import ipaddress
import re
from functools import lru_cache
from typing import Any

from ..rsa.entries import AdminEntry, UserEntry, decode_entry, entry_type
from ..rsa.events import Record
from .codes import meaning_of

# For these admin codes, RSA gives the affected user or the reason only in the message.
_TARGETS = {
    "80003": re.compile(r"System locked admin (\S+) account"),
    "82007": re.compile(r"Admin \S+ unlocked admin user (\S+)"),
}
_REASONS = {"80002": re.compile(r"Admin \S+ sign-in failed\. Reason: (.+)")}

LONGEST_COPY = 8192  # Characters. The raw record inside each format keeps the whole value.
ABSENT = (None, "", "N/A")  # RSA writes any of these when there is no value.
_NO_ADMIN, _NO_USER = AdminEntry(), UserEntry()


class Facts:
    """An event's values as text. Each is None if it is absent or unusable."""

    def __init__(self, record: Record, log: str) -> None:
        entry, _ = decode_entry(record, entry_type(log))
        admin = entry if isinstance(entry, AdminEntry) else _NO_ADMIN
        user = entry if isinstance(entry, UserEntry) else _NO_USER
        self.id = _text(entry.event_id)
        self.code = _text(user.event_code or admin.activity_code)
        self.meaning = meaning_of(log, self.code, admin.activity_key, admin.result)
        self.is_notable = self.meaning.outcome == "failure" or self.meaning.kind == "lockout"
        self.activity = _text(admin.activity_key)
        self.message = _text(user.event_description or admin.message)
        self.level = _text(user.event_level)
        self.user = _text(user.user_id or admin.admin_user_name)
        self.role = _text(admin.admin_user_role)
        self.is_admin = entry is admin
        self.target = _text(admin.target_object1_name) or _find(_TARGETS, self.code, admin.message)
        self.target_is_a_user = self.meaning.kind in ("administrator", "lockout", "unlock")
        self.method = _text(user.method)
        stated = _text(user.authentication_details or admin.reason_key)
        reason = stated or _find(_REASONS, self.code, admin.message)
        self.reason = reason if self.meaning.outcome == "failure" else None
        self.source_ip = _ip(_text(entry.source_ip_address))
        self.server_ip = _ip(_text(entry.server_ip_address))
        self.application = _text(entry.application)
        self.tenant_id = _text(user.tenant_id or admin.customer_id)
        self.tenant_name = _text(entry.customer_name)
        self.policy_id = _text(user.policy_id)
        self.policy_name = _text(user.policy_name)
        self.device_id = _text(user.device_id)
        self.transaction = _text(user.transaction_id)


def outcome_of(record: Record, log: str) -> str:
    """Return "success", "failure" or "unknown" for a raw record, as every format gives it."""
    return Facts(record, log).meaning.outcome


def _find(
    patterns: dict[str, re.Pattern[str]], code: str | None, message: str | None
) -> str | None:
    """Return the part of the message that the code's pattern captures."""
    pattern = patterns.get(code or "")
    match = pattern.fullmatch(message.strip()) if pattern and message else None
    return _text(match[1]) if match else None


def _text(value: object) -> str | None:
    is_given = type(value) in (str, int) and value not in ABSENT
    return str(value)[:LONGEST_COPY] if is_given else None


def present(fields: dict[str, Any]) -> dict[str, Any]:
    """Return a copy without the empty fields, at any depth."""
    values = {k: present(v) if isinstance(v, dict) else v for k, v in fields.items()}
    return {name: value for name, value in values.items() if value or value == 0}


@lru_cache(maxsize=1024)
def _ip(text: str | None) -> str | None:
    """Return the text as a normalised IP address, or None if it is not one.

    An index rejects a whole document for one bad address, or for an IPv6 zone such as %eth0.
    """
    try:
        return str(ipaddress.ip_address(text.strip())) if text and "%" not in text else None
    except ValueError:
        return None
