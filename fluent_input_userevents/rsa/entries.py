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
    server_ip_address: Text = msgspec.field(default=None, name="serverIPAddress")
    source_ip_address: Text = msgspec.field(default=None, name="sourceIPAddress")
    customer_name: Text = None
    application: Text = None


class UserEntry(Entry):
    """As RSA documents it."""

    event_level: Text = None
    event_category: Text = None
    tenant_id: Text = None
    user_id: Text = None
    event_code: Text = None
    event_description: Text = None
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
    """As seen in RSA's sample data, where the targets are always null."""

    server_url: Text = msgspec.field(default=None, name="serverURL")
    customer_id: int | Text = None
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


def decode_entry(record: dict[str, Any], kind: type[Entry]) -> tuple[Entry, list[str]]:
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
