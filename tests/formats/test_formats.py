"""ECS and OCSF, against the published schemas."""

import ipaddress
import os
from functools import cache
from pathlib import Path

import jsonschema
import pytest
import yaml
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema
from support.events import CODES, converted, event, event_for, every_shape

from fluent_input_userevents.formats import converter, ocsf
from fluent_input_userevents.rsa.entries import entry_type


def flattened(document, prefix=""):
    for name, value in document.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@pytest.mark.integration
@pytest.mark.skipif(not os.environ.get("ECS_FLAT"), reason="ECS_FLAT names no copy of ecs_flat.yml")
def test_ecs_names_types_and_values_are_elastics():
    fields = yaml.load(Path(os.environ["ECS_FLAT"]).read_text(), yaml.CSafeLoader)
    expected_types = {
        category["name"]: category["expected_event_types"]
        for category in fields["event.category"]["allowed_values"]
    }
    for log, record in every_shape():
        document = converted("ecs", record, log)
        assert document.pop("rsa") == record
        for name, value in flattened(document):
            field = fields.get(name) or {**fields[name.partition(".")[0]], "type": "keyword"}
            assert name in fields or name.startswith("labels.")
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
        document = converted("ocsf", record, log)
        ocsf_validator(document["class_uid"]).validate(document)
        assert document["unmapped"] == record
        published = classes[document["class_uid"]]
        activity = published["attributes"]["activity_id"]["enum"][str(document["activity_id"])]
        assert document["class_name"] == published["caption"]
        assert activity["caption"] in (document["activity_name"], "Other")


@pytest.mark.parametrize(
    ("log", "code", "fields", "kind", "outcome"),
    [
        ("user", "2", {"eventLevel": "notice"}, "lockout", "success"),
        ("user", "21903", {"eventLevel": "error"}, "lockout", "success"),
        ("user", "224", {}, "logon", "failure"),
        ("user", "225", {}, "logon", "failure"),
        ("user", "940", {"eventDescription": "succeeded"}, "policy", "failure"),
        ("user", "20801", {"eventLevel": "error"}, "step", "unknown"),
        ("user", "1512", {"eventLevel": "notice"}, "unenrol", "failure"),
        ("user", "701", {"eventLevel": "error"}, "logon", "success"),
        ("user", "99999", {"eventDescription": "Logon failed"}, "unknown", "unknown"),
        ("system", "701", {}, "unknown", "unknown"),
        ("admin", "80003", {"result": "SUCCESS"}, "lockout", "success"),
        ("admin", "82000", {"result": "FAIL"}, "administrator", "failure"),
        ("admin", "99999", {"result": "SUCCESS"}, "unknown", "success"),
        ("admin", "99999", {"result": "FAIL"}, "unknown", "failure"),
        ("admin", "99999", {"result": None}, "unknown", "unknown"),
        ("admin", "80008", {"result": "SUCCESS"}, "step", "unknown"),
        ("admin", "80008", {"result": "FAIL"}, "step", "failure"),
        ("admin", "99999", {"activityKey": "ADD_ADMIN_API_KEY"}, "configuration", "success"),
        ("admin", "99999", {"activityKey": "SIGNIN_FAILURE"}, "logon", "failure"),
        ("admin", "80007", {"activityKey": "ADD_POLICY"}, "logoff", "success"),
        *(("user", code, {}, "logoff", "success") for code in ("942", "944", "24002", "24003")),
        ("user", "3012", {}, "step", "success"),
        *(("user", code, {}, "unknown", "unknown") for code in ("411", "20704", "24001", "24004")),
    ],
)
def test_the_code_decides_and_not_the_level_or_wording(log, code, fields, kind, outcome):
    record = event(log, code, **fields)
    as_ecs, as_ocsf = converted("ecs", record, log), converted("ocsf", record, log)
    assert (as_ecs["tags"], as_ecs["event"]["outcome"]) == ([kind], outcome)
    assert (as_ocsf["metadata"]["labels"], as_ocsf["status"].lower()) == ([kind], outcome)


@pytest.mark.parametrize(
    "address",
    ["unknown", "203.0.113.1, 203.0.113.2", "203.0.113.1:443", "fe80::1%eth0", 7, "01.2.3.4"],
)
def test_what_is_no_address_stays_out_of_ip_fields(address):
    record = event("user", "701", sourceIPAddress=address)
    assert "source" not in converted("ecs", record, "user")
    assert converted("ecs", record, "user")["related"]["ip"] == ["192.0.2.10"]
    assert "src_endpoint" not in converted("ocsf", record, "user")


def both(log, code, **fields):
    record = event(log, code, **fields)
    return converted("ecs", record, log), converted("ocsf", record, log)


def test_a_target_that_is_only_in_the_message():
    message = "Admin a@example.com unlocked admin user b@example.com"
    as_ecs, as_ocsf = both("admin", "82007", adminUserName="a@example.com", message=message)
    assert as_ecs["user"]["target"] == as_ocsf["user"] == {"name": "b@example.com"}
    assert as_ecs["related"]["user"] == ["a@example.com", "b@example.com"]
    assert as_ocsf["actor"] == {"user": {"name": "a@example.com"}}
    assert both("admin", "82007", message=message, targetObject1Name="c")[1]["user"]["name"] == "c"
    for code, other in (("82001", message), ("82007", f"{message} and c"), ("82007", "Unlocked b")):
        assert both("admin", code, message=other)[1]["user"]["name"] == "unknown"


def test_why_an_administrator_could_not_sign_in():
    message = "Admin b@example.com sign-in failed. Reason: Bad Credentials"
    as_ecs, as_ocsf = both("admin", "80002", message=message)
    assert as_ecs["event"]["reason"] == as_ocsf["status_detail"] == "Bad Credentials"
    assert as_ocsf["status_code"] == "admin-logon-failed"
    assert both("admin", "80002", message=message, reasonKey="KEY")[0]["event"]["reason"] == "KEY"


def test_a_lock_that_happened_succeeded():
    message = "System locked admin b@example.com account"
    _, as_ocsf = both(
        "admin", "80003", adminUserName="b@example.com", message=message, result="SUCCESS"
    )
    assert (as_ocsf["activity_name"], as_ocsf["status"]) == ("Lock", "Success")
    assert as_ocsf["user"]["name"] == "b@example.com" and "actor" not in as_ocsf


def test_every_configuration_change_names_its_administrator():
    for row in (row for row in CODES if row["kind"] == "configuration"):
        assert (
            converted("ocsf", event_for(row), "admin")["actor"]["user"]["name"]
            == "admin@example.com"
        )


@pytest.mark.parametrize(("code", "change"), [("82000", "creation"), ("82002", "deletion")])
def test_an_administrator_who_is_added_or_deleted(code, change):
    assert both("admin", code)[0]["event"]["type"] == [change, "user"]


def test_a_user_events_method_and_reason():
    as_ecs, as_ocsf = both("user", "703", method="Approve", eventDescription="Denied.")
    assert (as_ecs["labels"], as_ecs["event"]["reason"]) == (
        {"authentication_method": "Approve"},
        "Denied.",
    )
    assert as_ocsf["auth_factors"] == [
        {"factor_type_id": 5, "factor_type": "Push Notification", "provider": "Approve"}
    ]
    as_ecs, as_ocsf = both("user", "703", authenticationDetails="Wrong number")
    assert as_ecs["event"]["reason"] == as_ocsf["status_detail"] == "Wrong number"
    assert "reason" not in both("user", "701", authenticationDetails="Fine")[0]["event"]


@pytest.mark.parametrize(
    ("code", "action", "ecs_type", "ocsf_activity"),
    [
        ("80200", "access-policy-changed", "creation", "Create"),
        ("80201", "access-policy-changed", "change", "Update"),
        ("80202", "access-policy-changed", "deletion", "Delete"),
        ("82300", "application-changed", "creation", "Create"),
        ("82402", "radius-client-changed", "deletion", "Delete"),
        ("82510", "relying-party-changed", "creation", "Create"),
        ("82201", "certificate-chain-changed", "deletion", "Delete"),
        ("80303", "identity-router-tested", "access", "Read"),
        ("80307", "identity-router-log-viewed", "access", "Read"),
        ("80310", "identity-router-log-downloaded", "access", "Read"),
        ("80311", "identity-router-image-downloaded", "access", "Read"),
    ],
)
def test_what_happened_to_the_configuration(code, action, ecs_type, ocsf_activity):
    as_ecs, as_ocsf = both("admin", code)
    assert (as_ecs["event"]["action"], as_ecs["event"]["type"]) == (action, [ecs_type])
    assert (as_ocsf["status_code"], as_ocsf["activity_name"]) == (action, ocsf_activity)


@pytest.mark.parametrize(("log", "code"), [("user", "703"), ("user", "99999"), ("admin", "82000")])
def test_not_applicable_is_the_same_as_null(log, code):
    names = [name for name in event(log, code) if "Code" not in name and name != "timestamp"]
    for format, kept in (("ecs", "rsa"), ("ocsf", "unmapped"), ("cef", "rsa")):
        said, null = (
            converted(format, event(log, code, **dict.fromkeys(names, value)), log)
            for value in ("N/A", None)
        )
        assert {**said, kept: None} == {**null, kept: None}


@pytest.mark.parametrize("code", ["703", "99999"])
def test_one_ocsf_search_finds_a_user_or_an_address_under_any_code(code):
    assert both("user", code, userId="nina", sourceIPAddress="203.0.113.9")[1]["observables"] == [
        {"type_id": 4, "type": "User Name", "value": "nina"},
        {"type_id": 2, "type": "IP Address", "value": "203.0.113.9"},
    ]


@pytest.mark.parametrize("format", ["ecs", "ocsf", "cef"])
@pytest.mark.parametrize("log", ["user", "admin"])
def test_an_omitted_field_is_not_needed_and_its_value_appears_nowhere(format, log):
    names = set(entry_type(log).__struct_encode_fields__) - {"eventCode", "activityCode"}
    values = {name: f"<{name}>" for name in names}
    values |= {"sourceIPAddress": "203.0.113.9", "serverIPAddress": "192.0.2.99"}
    for code in {
        row["kind"]: row["code"] for row in CODES if row["log"] == log and row["code"]
    }.values():
        whole = event(log, code, **values)
        for name in whole.keys() - {"timestamp"}:
            record = {other: value for other, value in whole.items() if other != name}
            written = str(converter(format, frozenset([name]))(record, log))
            assert name not in values or values[name] not in written


@pytest.mark.parametrize("format", ["ecs", "ocsf", "cef"])
@pytest.mark.parametrize(
    ("code", "message", "name"),
    [
        ("82007", "Admin a unlocked admin user {}", "targetObject1Name"),
        ("80003", "System locked admin {} account", "adminUserName"),
        ("80002", "Admin a sign-in failed. Reason: {}", "REASONKEY"),
    ],
)
def test_an_omitted_field_is_not_rebuilt_from_the_message(world, format, code, message, name):
    message = message.format("private")
    world.add([world.now - 60_000], "admin", activityCode=int(code), message=message)
    export = "export", *world.common, "--log", "admin", "--format", format
    assert "private" in world.run(*export).text.replace(message, "")
    assert "private" not in world.run(*export, "--omit-field", name).text.replace(message, "")


def test_no_code_or_key_has_two_rows():
    names = [(row["log"], name) for row in CODES for name in (row["code"], row["key"]) if name]
    assert len(names) == len(set(names))
