"""ECS and OCSF, against the published schemas."""

import csv
import ipaddress
import os
from functools import cache
from pathlib import Path

import jsonschema
import pytest
import yaml
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema
from support.world import REPOSITORY

from fluent_input_userevents.formats import ecs, ocsf
from fluent_input_userevents.simulator.activity import Activity

TIME = "2026-05-13T16:29:59.000Z"
with (REPOSITORY / "fluent_input_userevents/formats/codes.csv").open() as table:
    CODES = list(csv.DictReader(table))


def event(log, code, **members):
    (record,) = Activity("acme", seed=1).events(log, [0])
    named = {"activityCode": int(code)} if log == "admin" else {"eventCode": code}
    return {**record, "eventId": str(record["eventId"]), "timestamp": TIME, **named, **members}


def every_shape():
    """Every code, an unknown one, and for each kind: members null, absent and of a wrong type."""
    yield from ((row["log"], event(row["log"], row["code"])) for row in CODES)
    one_of_each = {(row["log"], row["kind"]): row["code"] for row in CODES}
    one_of_each |= {(log, "unknown"): "99999" for log in ("user", "admin", "system")}
    for (log, _), code in one_of_each.items():
        whole = event(log, code, targetObject1Name="someone")
        kept = {name: whole[name] for name in whole if "Code" in name or name == "timestamp"}
        yield from [(log, whole), (log, kept)]
        for odd in (None, "", "n/a", 7, True, {"a": [1]}, "x" * 70_000):
            yield log, {**dict.fromkeys(whole, odd), **kept}


def flattened(document, prefix=""):
    for name, value in document.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@pytest.mark.skipif(not os.environ.get("ECS_FLAT"), reason="ECS_FLAT names no copy of ecs_flat.yml")
def test_ecs_names_types_and_values_are_elastics():
    fields = yaml.load(Path(os.environ["ECS_FLAT"]).read_text(), yaml.CSafeLoader)
    expected_types = {
        category["name"]: category["expected_event_types"]
        for category in fields["event.category"]["allowed_values"]
    }
    for log, record in every_shape():
        document = ecs.convert(record, log)
        assert document.pop("rsa") == record
        for name, value in flattened(document):
            field = fields[name]
            assert isinstance(value, list) == ("array" in field["normalize"]), name
            assert field["type"] in ("keyword", "match_only_text", "date", "ip")
            for item in value if isinstance(value, list) else [value]:
                assert isinstance(item, str)
                if field["type"] == "ip":
                    ipaddress.ip_address(item)
                if "allowed_values" in field:
                    assert item in [allowed["name"] for allowed in field["allowed_values"]]
        for category in document["event"].get("category", []):
            assert set(document["event"]["type"]) <= set(expected_types[category])


@cache
def ocsf_validator(class_uid):
    schema = OcsfJsonSchemaEmbedded(get_ocsf_schema(version=ocsf.VERSION))
    name = schema.lookup_class_name_from_uid(class_uid=class_uid)
    return jsonschema.Draft202012Validator(schema.get_class_schema(name, profiles=["datetime"]))


def test_ocsf_validates_against_the_published_schema():
    classes = {each["uid"]: each for each in get_ocsf_schema(ocsf.VERSION)["classes"].values()}
    for log, record in every_shape():
        document = ocsf.convert(record, log)
        ocsf_validator(document["class_uid"]).validate(document)
        assert document["unmapped"] == record
        published = classes[document["class_uid"]]
        activity = published["attributes"]["activity_id"]["enum"][str(document["activity_id"])]
        assert document["class_name"] == published["caption"]
        assert activity["caption"] in (document["activity_name"], "Other")


@pytest.mark.parametrize(
    ("log", "code", "members", "kind", "outcome"),
    [
        ("user", "2", {"eventLevel": "notice"}, "lockout", "unknown"),
        ("user", "940", {"eventDescription": "succeeded"}, "policy", "failure"),
        ("user", "20801", {"eventLevel": "error"}, "step", "unknown"),
        ("user", "1512", {"eventLevel": "notice"}, "unenrol", "failure"),
        ("user", "701", {"eventLevel": "error"}, "logon", "success"),
        ("user", "99999", {"eventDescription": "Logon failed"}, "unknown", "unknown"),
        ("system", "701", {}, "unknown", "unknown"),
        ("admin", "80003", {"result": "SUCCESS"}, "lockout", "unknown"),
        ("admin", "82000", {"result": "FAIL"}, "administrator", "failure"),
        ("admin", "99999", {"result": "SUCCESS"}, "unknown", "unknown"),
    ],
)
def test_the_code_decides_and_not_the_level_or_wording(log, code, members, kind, outcome):
    record = event(log, code, **members)
    as_ecs, as_ocsf = ecs.convert(record, log), ocsf.convert(record, log)
    assert (as_ecs["tags"], as_ecs["event"]["outcome"]) == ([kind], outcome)
    assert (as_ocsf["metadata"]["labels"], as_ocsf["status"].lower()) == ([kind], outcome)


@pytest.mark.parametrize(
    "address",
    ["unknown", "203.0.113.1, 203.0.113.2", "203.0.113.1:443", "fe80::1%eth0", 7, "01.2.3.4"],
)
def test_what_is_no_address_stays_out_of_ip_fields(address):
    record = event("user", "701", sourceIPAddress=address)
    assert "source" not in ecs.convert(record, "user")
    assert ecs.convert(record, "user")["related"]["ip"] == ["192.0.2.10"]
    assert "src_endpoint" not in ocsf.convert(record, "user")
