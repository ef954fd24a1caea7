"""Raw records for each row of the table of codes, and in each odd shape."""

import csv

import msgspec

from fluent_input_userevents.formats import converter
from fluent_input_userevents.tools.demo.activity import Activity

from .world import REPOSITORY

TIME = "2026-05-13T16:29:59.000Z"
with (REPOSITORY / "fluent_input_userevents/formats/codes.csv").open() as table:
    CODES = list(csv.DictReader(table))


def event(log, code, **fields):
    (record,) = Activity("acme", seed=1).events(log, [0])
    named = {"eventCode": code}
    if log == "admin":
        named = {"activityCode": int(code), "activityKey": "SOMETHING_NEW", "result": "SUCCESS"}
    return {**record, "eventId": str(record["eventId"]), "timestamp": TIME, **named, **fields}


def converted(format, record, log="user"):
    """Return the record in that format, as it is written."""
    return msgspec.to_builtins(converter(format)(record, log))


def event_for(row, **fields):
    """Where RSA's number is not known, the event has one that the table lacks."""
    key = {"activityKey": row["key"]} if row["key"] else {}
    return event(row["log"], row["code"] or "89999", **{**key, **fields})


def every_shape():
    """Every code, an unknown one, and for each kind: fields null, absent and of a wrong type."""
    yield from ((row["log"], event_for(row)) for row in CODES)
    one_of_each = {(row["log"], row["kind"]): row["code"] for row in CODES if row["code"]}
    one_of_each |= {(log, "unknown"): "99999" for log in ("user", "admin", "system")}
    for (log, _), code in one_of_each.items():
        whole = event(log, code, targetObject1Name="someone")
        kept = {name: whole[name] for name in whole if "Code" in name or name == "timestamp"}
        yield from [(log, whole), (log, kept)]
        for odd in (None, "", "n/a", 7, True, {"a": [1]}, "x" * 70_000):
            yield log, {**dict.fromkeys(whole, odd), **kept}


def add_one_of_each(world):
    """Give the tenant an event for each row of the table. Returns the rows by event id."""
    rows = {}
    for age, row in enumerate(CODES):
        fields = {"eventCode": row["code"]}
        if row["log"] == "admin":
            fields = {"activityCode": int(row["code"] or 89999), "activityKey": row["key"]}
            if row["kind"] == "administrator":
                fields["message"] = "Admin admin@example.com edited admin user b@example.com"
        (id_,) = world.add([world.now - 60_000 - age], row["log"], **fields)
        rows[id_] = row
    return rows
