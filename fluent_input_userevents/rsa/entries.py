"""The entries of RSA's logs, declared.

The `raw` record keeps whatever RSA sent. This is the typed view of it, which finds members of a
wrong type and which the formats read. RSA has been seen to send null even for required members.
"""

from typing import Any

import msgspec

Text = str | None


class Entry(msgspec.Struct, rename="camel", gc=False):
    """The members that the logs share."""

    event_id: Any = None  # a 63-bit number at RSA, and a decimal string in our record
    event_log_date: Any = None  # "2018-05-13T16:29:59.000 UTC", or RFC 3339
    event_type: Text = None


class UserEntry(Entry):
    """As RSA documents it, and in that order."""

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
    """As in RSA's published samples, where the targets are always null."""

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
    """The system log's members are not known. It is assumed to look like the user log."""
    return AdminEntry if log == "admin" else UserEntry


def decode_entry(record: dict[str, Any], kind: type[AnyEntry]) -> tuple[AnyEntry, list[str]]:
    """The typed view of a record, and the members that have a wrong type.

    Such a member is read as absent, except that a whole number will do for text.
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
