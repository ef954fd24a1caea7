"""Converts an event to the Common Event Format (CEF).

CEF is a line of text. It is returned in a record's `message`, so that every output can carry it.
"""

import re
from collections.abc import Collection
from functools import lru_cache

import msgspec

from ..rsa.events import Record
from .facts import LONGEST_COPY, Facts, epoch_ms_of

# Receivers cut or split a message at 8 KB. This many bytes leave room for a syslog header.
LONGEST_LINE = 7500

# CEF's dictionary limits each value's characters. `cs6` may have 4,000.
_LONGEST_VALUE = 1023
_SHORT_VALUES = (("externalId", 40), ("deviceExternalId", 255))
_FIELDS_WITH_A_KEY = {
    *("eventId", "eventDescription", "message", "authenticationDetails", "reasonKey"),
    *("userId", "adminUserName", "adminUserRole", "sourceIPAddress", "serverIPAddress"),
    *("application", "tenantId", "customerId", "customerName", "targetObject1Name"),
    *("method", "policyName", "transactionId"),
}
# The header and `rt` already give the code and the time.
_TIME_AND_CODE_FIELDS = {"timestamp", "eventLogDate", "eventCode", "activityCode"}

_IN_HEADER = str.maketrans({"\\": "\\\\", "|": "\\|", "\n": " ", "\r": " "})
# CEF has no escape for these characters, which may end a line at a receiver or control a terminal.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_PRINTABLE_ASCII = bytes(range(0x20, 0x7F))


def convert(record: Record, log: str, omitted: Collection[str] = ()) -> Record:
    facts = Facts(record, log, omitted)
    extension = _extension(facts, record, log)
    for longest in (4000, 1023, 255, 63):
        line = _line(facts, extension, longest)
        if len(line.encode()) <= LONGEST_LINE:
            break
    identity = {"eventId": facts.id} if facts.id else {}
    return {
        "timestamp": record["timestamp"],
        **identity,
        "cef": {"version": "0"},
        "message": line,
        "rsa": record,
    }


def _extension(facts: Facts, record: Record, log: str) -> dict[str, str]:
    """Return the line's keys and values, not yet escaped. A custom key comes after its label.

    The id and the time come early, so that they survive a receiver that cuts long lines.
    """
    kind, outcome, action, _ = facts.meaning
    source, server = facts.source_ip or "", facts.server_ip or ""
    values = {
        "externalId": facts.id,
        "rt": str(epoch_ms_of(record)),
        "deviceFacility": log,
        "cat": kind,
        "act": action,
        "outcome": outcome,
        "c6a2Label=Source IPv6 Address c6a2" if ":" in source else "src": source,
        "c6a1Label=Device IPv6 Address c6a1" if ":" in server else "dvc": server,
        "suser": facts.user,
        "spriv": facts.role,
        "duser" if facts.target_is_a_user else "cs5Label=targetObject1Name cs5": facts.target,
        "destinationServiceName": facts.application,
        "deviceExternalId": facts.tenant_id,
        "reason": facts.reason,
        "msg": facts.message,
        "cs1Label=method cs1": facts.method,
        "cs2Label=policyName cs2": facts.policy_name,
        "cs3Label=transactionId cs3": facts.transaction,
        "cs4Label=customerName cs4": facts.tenant_name,
    }
    extension = {key: value for key, value in values.items() if value}
    if other := _other_fields(record, set(extension.values())):
        extension["cs6"] = msgspec.json.encode(other).decode()
    for key, length in _SHORT_VALUES:
        if len(extension.get(key, "")) > length:
            extension[key] = extension[key][:length]
    return extension


def _other_fields(record: Record, carried: set[str]) -> Record:
    """Return the fields that no CEF key carries. Syslog sends only the line, so they go in it."""
    return {
        name: value
        for name, value in record.items()
        if value is not None
        and not (name in _FIELDS_WITH_A_KEY and f"{value}"[:LONGEST_COPY] in carried)
        and name not in _TIME_AND_CODE_FIELDS
        and value not in ("", "N/A")
    }


def _line(facts: Facts, extension: dict[str, str], longest: int) -> str:
    """Return the CEF line, with each value cut to `longest` characters."""
    # An admin event's message names people, and CEF wants one name for all events of a class.
    name = facts.activity or facts.message or facts.meaning.action or "unknown"
    header = _header(facts.code or "unknown", name, facts.is_notable, longest)
    # Few events have anything to cut or escape, and one look at all values is much quicker.
    text = "".join(extension.values())
    if len(text) > min(longest, _LONGEST_VALUE) or "\\" in text or "=" in text:
        extension = {key: _cut_and_escape(key, value, longest) for key, value in extension.items()}
    # rsyslog's parser (liblognorm 2.0.6) drops the first letter of the first key, so a label that
    # nobody needs takes that place.
    line = f"{header}|cs6Label=other {' '.join(map('='.join, extension.items()))}"
    if not line.encode().translate(None, _PRINTABLE_ASCII):  # `isprintable` is slower.
        return line
    return _CONTROLS.sub("\ufffd", line.replace("\n", "\\n").replace("\r", "\\r"))


@lru_cache(maxsize=256)
def _header(code: str, name: str, is_notable: bool, longest: int) -> str:
    code, name = (text[: min(longest, 512)].translate(_IN_HEADER) for text in (code, name))
    return f"CEF:0|RSA|ID Plus|1|{code}|{name}|{3 if is_notable else 1}"


def _cut_and_escape(key: str, value: str, longest: int) -> str:
    """Cut a value before escaping it, so that no escape is cut in two."""
    length = longest if key == "cs6" else min(longest, _LONGEST_VALUE)
    return value[:length].replace("\\", "\\\\").replace("=", "\\=")
