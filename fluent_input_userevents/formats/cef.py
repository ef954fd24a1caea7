"""Converts an event to the Common Event Format (CEF).

CEF is a line of text. It is returned in a record's `message`, so that every output can carry it.
"""

import re
from collections.abc import Collection

import msgspec

from ..rsa.events import Record
from .facts import ABSENT, LONGEST_COPY, Facts, epoch_ms_of

# Receivers cut or split a message at 8 KB. This many bytes leave room for a syslog header.
LONGEST_LINE = 7500

# CEF's dictionary allows these keys so many characters, and all other text 1,023.
_LENGTHS = {"externalId": 40, "act": 63, "deviceExternalId": 255, "cs6": 4000}
_LABELS = {
    "c6a1": "Device IPv6 Address",
    "c6a2": "Source IPv6 Address",
    "cs1": "method",
    "cs2": "policyName",
    "cs3": "transactionId",
    "cs4": "customerName",
    "cs5": "targetObject1Name",
    "cs6": "other",
}
_FIELDS_WITH_A_KEY = {
    *("eventId", "eventDescription", "message", "authenticationDetails", "reasonKey"),
    *("userId", "adminUserName", "adminUserRole", "sourceIPAddress", "serverIPAddress"),
    *("application", "tenantId", "customerId", "customerName", "targetObject1Name"),
    *("method", "policyName", "transactionId"),
}
# The header and `rt` already give the code and the time.
_TIME_AND_CODE_FIELDS = {"timestamp", "eventLogDate", "eventCode", "activityCode"}

# CEF has no escape for these characters, which may end a line at a receiver or control a terminal.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")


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
    """Return the line's keys and values, not yet escaped.

    The id and the time come first, so that they survive a receiver that cuts long lines.
    """
    kind, outcome, action, _ = facts.meaning
    values = {
        "externalId": facts.id,
        "rt": str(epoch_ms_of(record)),
        "deviceFacility": log,
        "cat": kind,
        "act": action,
        "outcome": outcome,
        "c6a2" if ":" in (facts.source_ip or "") else "src": facts.source_ip,
        "c6a1" if ":" in (facts.server_ip or "") else "dvc": facts.server_ip,
        "suser": facts.user,
        "spriv": facts.role,
        "duser" if facts.target_is_a_user else "cs5": facts.target,
        "destinationServiceName": facts.application,
        "deviceExternalId": facts.tenant_id,
        "reason": facts.reason,
        "msg": facts.message,
        "cs1": facts.method,
        "cs2": facts.policy_name,
        "cs3": facts.transaction,
        "cs4": facts.tenant_name,
    }
    extension = {key: value for key, value in values.items() if value}
    if other := _other_fields(record, set(extension.values())):
        extension["cs6"] = msgspec.json.encode(other).decode()
    return extension


def _other_fields(record: Record, carried: set[str]) -> Record:
    """Return the fields that no CEF key carries. Syslog sends only the line, so they go in it."""
    return {
        name: value
        for name, value in record.items()
        if value not in ABSENT
        and name not in _TIME_AND_CODE_FIELDS
        and not (name in _FIELDS_WITH_A_KEY and str(value)[:LONGEST_COPY] in carried)
    }


def _line(facts: Facts, extension: dict[str, str], longest: int) -> str:
    """Return the CEF line, with each value cut to `longest` characters.

    A value is cut before it is escaped, so that no escape is cut in two.
    """
    # An admin event's message names people, and CEF wants one name for all events of a class.
    name = facts.activity or facts.message or facts.meaning.action or "unknown"
    class_id, name = (
        _escape_header(text[: min(longest, 512)]) for text in (facts.code or "unknown", name)
    )
    pairs = []
    for key, value in extension.items():
        if key in _LABELS:
            pairs.append(f"{key}Label={_LABELS[key]}")
        value = value[:longest][: _LENGTHS.get(key, 1023)]
        value = value.replace("\\", "\\\\").replace("=", "\\=")
        pairs.append(f"{key}={value}")
    severity = 3 if facts.is_notable else 1
    line = f"CEF:0|RSA|ID Plus|1|{class_id}|{name}|{severity}|{' '.join(pairs)}"
    if line.isprintable():
        return line
    return _CONTROLS.sub("\ufffd", line.replace("\n", "\\n").replace("\r", "\\r"))


def _escape_header(text: str) -> str:
    return text.replace("\\", "\\\\").replace("|", "\\|").replace("\n", " ").replace("\r", " ")
