"""`export --format csv`, and export's filters."""

import csv
import io
import json
import os

import pytest

from fluent_input_userevents.times import HOUR

DOCUMENTED = """eventId eventLogDate eventType eventLevel eventCategory serverIPAddress tenantId
customerName userId sourceIPAddress eventCode eventDescription application method deviceName
deviceId policyId policyName authenticationDetails assuranceLevel verboseFlag userActivityId
transactionId"""


def table(world, *options):
    out = world.run("export", *world.common, "--format", "csv", *options).out
    assert out.startswith(b"\xef\xbb\xbf")
    return csv.DictReader(io.StringIO(out.decode("utf-8-sig"), newline=""))


def test_the_columns_are_rsas_and_nothing_is_lost(world):
    assert table(world).fieldnames == [*DOCUMENTED.split(), "other", "outcome", "action"]
    name = '佐藤, "花子"\r\n иван'
    stored = world.add([world.now - HOUR], userId=name, deviceId={"a": 1}, new=[1, "é"])
    stored += world.spread(450, over=HOUR // 2)
    first, *rest = table(world)
    assert [row["eventId"] for row in (first, *rest)] == stored
    assert (first["userId"], first["deviceId"], first["verboseFlag"]) == (name, '{"a":1}', "false")
    assert (json.loads(first["other"]), rest[0]["other"], rest[0]["deviceId"]) == (
        {"new": [1, "é"]},
        "",
        "",
    )


def test_a_formula_stays_text(world):
    formulas = ["=1+1", "+1", "-1", "@SUM(1)", "\tx", "  =1", "\rx", "\uff1d1"]
    for offset, text in enumerate([*formulas, "a=1"]):
        world.add([world.now - HOUR + offset], userId=text)
    assert [row["userId"] for row in table(world)] == [f"'{text}" for text in formulas] + ["a=1"]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_the_spreadsheet_takes_for_a_separator(world, separator):
    texts = [
        f"{start}{between}{padding}{sign}1+1{between}"
        for start in ("", "x")
        for between in (",", ";", "\t", "\r", "\n", "\r\n")
        for padding in ("", " ", '"', '" "', "\n\u3000")
        for sign in "=+-@\uff1d"
    ]
    for text in texts:
        world.add([world.now - HOUR], userId=text, deviceId=[text], **{f"new{text}": text})
    out = world.run("export", *world.common, "--format", "csv").text
    rows = csv.reader(io.StringIO(out, newline=""), delimiter=separator)
    assert not {cell.lstrip()[:1] for row in rows for cell in row} & set("=+-@\uff1d")
    for row, text in zip(table(world), texts, strict=True):
        assert row["userId"].replace("'", "") == text
        assert len(json.loads(row["other"])) == 1


@pytest.mark.parametrize(
    ("log", "fields", "outcome", "action"),
    [
        ("user", {"eventCode": "703"}, "failure", "push-refused"),
        ("user", {"eventCode": "99999"}, "unknown", ""),
        ("admin", {"activityCode": 80200, "result": "FAIL"}, "failure", "access-policy-changed"),
        ("admin", {"activityCode": 80200, "result": "SUCCESS"}, "success", "access-policy-changed"),
    ],
)
def test_a_row_says_what_happened(world, log, fields, outcome, action):
    world.add([world.now - HOUR], log, **fields)
    (row,) = table(world, "--log", log)
    assert (row["outcome"], row["action"]) == (outcome, action)


def test_the_admin_log_and_verify_against_it(world):
    stored = world.spread(5, over=HOUR, log="admin")
    assert [row["adminUserName"] for row in table(world, "--log", "admin")] == [
        "admin@example.com"
    ] * 5
    with (world.home / "admin.csv").open("wb") as file:
        world.run("export", *world.common, "--format", "csv", "--log", "admin", stdout=file)
    os.utime(file.name, (world.now / 1000, world.now / 1000))
    report = world.run(
        "verify", *world.common, "--log", "admin", "--against", "admin.csv", "--json"
    )
    assert report.json["logs"][0]["at_rsa"] == len(stored)


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf", "csv"])
def test_filters_by_user_and_code(world, format):
    at = world.now - HOUR
    wanted = world.add([at], userId="Zoë@Example.com", eventCode="703")
    wanted += world.add([at + 1], userId="cn=b,dc=x", eventCode="2")
    others = world.add([at + 2], userId="zoë@example.com", eventCode="701")
    others += world.add([at + 3], userId=None, eventCode="703")
    filters = ["--user", "ZOË@example.com", "--user", "CN=b,DC=x", "--code", "703", "--code", "2"]
    text = world.run("export", *world.common, "--format", format, *filters).text
    assert [each in text for each in wanted + others] == [True, True, False, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["collect", "--user", "a"], "--user is not an option of this command, but of export"),
        (["collect", "--format", "csv"], "export` only"),
        (["export", "--format", "csv", "--log", "user,admin"], "one log"),
        (["export", "--code", "push"], "as in 703"),
        (["export", "--user", ""], "is empty"),
    ],
)
def test_mistakes(world, arguments, message):
    assert message in world.run(*arguments, *world.common, code=2).err
