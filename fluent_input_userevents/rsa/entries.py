"""The fields of RSA's log entries, and their types.

The `raw` record keeps whatever RSA sent. These types are a view of it, which the formats read and
which finds fields of a wrong type. RSA has been seen to send null even for required fields.
"""

from typing import Any

import msgspec

Text = str | None


class Entry(msgspec.Struct, rename="camel", gc=False):
    """The fields that all logs share."""

    event_id: Any = None  # RSA sends a 63-bit number, and our record has it as a decimal string.
    event_log_date: Any = None  # It looks like "2018-05-13T16:29:59.000 UTC", or is RFC 3339.
    event_type: Text = None


class UserEntry(Entry):
    """An entry of the user log, with the fields in the order of RSA's documentation."""

    event_level: Text = None
    event_category: Text = None
    server_ip_address: Text = msgspec.field(default=None, name="serverIPAddress")
    tenant_id: Text = None
    customer_name: Text = None
    user_id: Text = None
    source_ip_address: Text = msgspec.field(default=None, name="sourceIPAddress")
    event_code: Text = None
    event_description: Text = None
    application: Text = None
    method: Text = None
    device_name: Text = None
    device_id: Text = None
    policy_id: Text = None
    policy_name: Text = None
    authentication_details: Text = None
    assurance_level: Text = None
    verbose_flag: bool | None = None
    user_activity_id: Text = None
    transaction_id: Text = None


class AdminEntry(Entry):
    """An entry of the admin log, as in RSA's published samples. Their targets are all null."""

    server_url: Text = msgspec.field(default=None, name="serverURL")
    server_ip_address: Text = msgspec.field(default=None, name="serverIPAddress")
    application: Text = None
    customer_id: int | Text = None
    customer_name: Text = None
    source_ip_address: Text = msgspec.field(default=None, name="sourceIPAddress")
    admin_user_name: Text = None
    admin_user_role: Text = None
    activity_key: Text = None
    activity_code: int | Text = None
    result: Text = None
    reason_key: Text = None
    message: Text = None
    requires_publish: bool | None = None
    target_object1_id: int | Text = None
    target_object1_name: Text = None
    target_object1_type: Text = None
    target_object2_id: int | Text = None
    target_object2_name: Text = None
    target_object2_type: Text = None


AnyEntry = UserEntry | AdminEntry


def entry_type(log: str) -> type[AnyEntry]:
    """Return a log's type of entry. The undocumented system log is read like the user log."""
    return AdminEntry if log == "admin" else UserEntry


def decode_entry(record: dict[str, Any], kind: type[AnyEntry]) -> tuple[AnyEntry, list[str]]:
    """Return the typed view of a record, and the names of the fields that have a wrong type.

    Such a field is read as absent, except that a whole number is accepted as text.
    """
    try:
        return msgspec.convert(record, kind), []
    except msgspec.ValidationError:
        usable, wrong = {}, []
    for field in msgspec.structs.fields(kind):
        value = record.get(field.encode_name)
        if field.type is not Any and type(value) not in (allowed := field.type.__args__):
            wrong.append(field.encode_name)
            value = str(value) if type(value) is int and str in allowed else None
        usable[field.encode_name] = value
    return msgspec.convert(usable, kind), wrong
