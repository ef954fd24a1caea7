"""The facts that every format wants from an event, whichever log it is from."""

import ipaddress
import re
from functools import lru_cache
from typing import Any

from ..rsa.entries import AdminEntry, UserEntry, decode_entry, entry_type
from ..rsa.events import Record
from .codes import meaning_of

_TARGETS = {
    "80003": re.compile(r"System locked admin (\S+) account"),
    "82007": re.compile(r"Admin \S+ unlocked admin user (\S+)"),
}
_REASONS = {"80002": re.compile(r"Admin \S+ sign-in failed\. Reason: (.+)")}

LONGEST_COPY = 8192  # characters; the whole value stays among RSA's own members
ABSENT = (None, "", "N/A")  # the ways in which RSA says that there is no value
_NO_ADMIN, _NO_USER = AdminEntry(), UserEntry()


def target_in(code: str | None, message: str | None) -> str | None:
    return _find(_TARGETS, code, message)


def reason_in(code: str | None, message: str | None) -> str | None:
    return _find(_REASONS, code, message)


def _find(
    wordings: dict[str, re.Pattern[str]], code: str | None, message: str | None
) -> str | None:
    wording = wordings.get(code or "")
    match = wording.fullmatch(message.strip()) if wording and message else None
    return match[1] if match else None


class Facts:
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
        self.target = _text(admin.target_object1_name) or _text(target_in(self.code, admin.message))
        self.target_is_a_user = self.meaning.kind in ("administrator", "lockout", "unlock")
        self.method = _text(user.method)
        stated = _text(user.authentication_details or admin.reason_key)
        reason = stated or _text(reason_in(self.code, admin.message))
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


def _text(value: object) -> str | None:
    is_given = type(value) in (str, int) and value not in ABSENT
    return str(value)[:LONGEST_COPY] if is_given else None


def present(members: dict[str, Any]) -> dict[str, Any]:
    """Without the members that have nothing to say, at any depth."""
    values = {k: present(v) if isinstance(v, dict) else v for k, v in members.items()}
    return {name: value for name, value in values.items() if value or value == 0}


@lru_cache(maxsize=1024)
def _ip(text: str | None) -> str | None:
    """An index rejects a whole document for one bad address, and takes no zone either."""
    try:
        return str(ipaddress.ip_address(text.strip())) if text and "%" not in text else None
    except ValueError:
        return None
