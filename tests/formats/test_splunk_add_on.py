"""The Splunk add-on, against what the CIM requires and against AppInspect."""

import json
import os
import re
import runpy
import subprocess
import tarfile

import pytest
from support.events import TIME, add_one_of_each, converted, event
from support.splunk_search import AddOn
from support.world import REPOSITORY

from fluent_input_userevents.tools.config.destination import SOURCETYPE

SPLUNK = REPOSITORY / "conf-examples/splunk"
ADD_ON = AddOn(SPLUNK / "TA-rsa-idplus", SOURCETYPE)

# By tag, as in the data models of splunk/pytest-splunk-addon.
REQUIRED = {
    "authentication": {"action", "app", "dest", "src", "user"},
    "change": {
        *("action", "change_type", "command", "dest", "dvc", "object", "object_attrs"),
        *("object_category", "object_id", "result", "src", "status", "user", "vendor_product"),
    },
    "account": {"src_user"},
    "audit": set(),
}
CHANGE_ACTIONS = {"created", "deleted", "modified", "lockout", "unlocked", "logoff"}
IN_NO_MODEL = ("step", "delivery", "inspection")


def test_the_lookup_is_made_from_the_table_of_codes():
    generator = runpy.run_path(str(SPLUNK / "generate.py"))
    assert generator["LOOKUP"].read_text() == generator["lookup"](), "Run splunk/generate.py"


def test_every_code_has_the_fields_that_its_model_requires(world):
    rows = add_one_of_each(world)
    records = world.run("export", *world.common, "--log", "user,admin").records
    assert len(records) == len(rows)
    for record in records:
        row, fields = rows[record["eventId"]], ADD_ON.search(record)
        outcome, tags = converted("ecs", record, row["log"])["event"]["outcome"], fields["tag"]
        assert (fields["rsa_log"], fields["vendor_action"]) == (row["log"], row["action"])
        assert bool(tags) == (row["kind"] not in IN_NO_MODEL and outcome != "unknown"), row
        for name in (name for tag in tags for name in REQUIRED[tag]):
            assert fields.get(name) not in (None, "", "-", "null", "unknown"), (name, row)
        if row["kind"] in ("logon", "policy"):
            assert tags == {"authentication"}
            assert fields["action"] == outcome and outcome in ("success", "failure")
        elif tags:
            assert "change" in tags and fields["action"] in CHANGE_ACTIONS
            assert fields["status"] == outcome and outcome in ("success", "failure")
            assert ("account" in tags) == (fields["object_category"] == "user")
            assert (fields["result"] == "lockout") == (row["kind"] == "lockout")
            assert (fields["user"] == "b@example.com") == (row["kind"] == "administrator")
            assert "account" not in tags or fields["object"] == fields["user"]


@pytest.mark.parametrize(
    ("log", "code", "given", "expected"),
    [
        (
            *(
                "user",
                "703",
                {"userId": "nina", "sourceIPAddress": "203.0.113.9", "application": None},
            ),
            {"action": "failure", "user": "nina", "src": "203.0.113.9", "app": "RSA ID Plus"},
        ),
        ("user", "31", {"userId": "N/A", "sourceIPAddress": None}, {"user": None, "src": None}),
        ("user", "99999", {"userId": "nina"}, {"user": "nina", "tag": set()}),
        ("system", "701", {}, {"rsa_log": "system", "tag": set()}),
        (
            *("admin", "82000", {"targetObject1Name": "b", "adminUserName": "a", "result": "FAIL"}),
            {"action": "created", "status": "failure", "user": "b", "src_user": "a"},
        ),
        (
            *("admin", "80202", {"targetObject1Name": "VPN", "activityKey": "SIGNIN_SUCCESS"}),
            {"action": "deleted", "object": "VPN", "tag": {"change"}},
        ),
        (
            *("admin", "89999", {"activityKey": "EDIT_AUDIT_CONFIGURATION"}),
            {"object_category": "audit-settings", "tag": {"change", "audit"}},
        ),
    ],
)
def test_one_event(log, code, given, expected):
    fields = ADD_ON.search(event(log, code, **given))
    assert {name: fields.get(name) for name in expected} == expected


def test_the_time_is_the_events_own():
    line = json.dumps({"original_timestamp": "its own", **event("user", "701")})
    after_prefix = re.split(ADD_ON.props["TIME_PREFIX"], line)[1]
    assert after_prefix[: int(ADD_ON.props["MAX_TIMESTAMP_LOOKAHEAD"])] == TIME


@pytest.mark.integration
@pytest.mark.skipif(
    not os.environ.get("SPLUNK_APPINSPECT"), reason="SPLUNK_APPINSPECT names no splunk-appinspect"
)
def test_it_passes_appinspect(tmp_path):
    with tarfile.open(tmp_path / "add-on.tgz", "w:gz") as package:
        package.add(SPLUNK / "TA-rsa-idplus", "TA-rsa-idplus")
    offline = ["--skip-trusted-libraries-update", "--trusted-libraries-cache-dir", tmp_path]
    report = ["--mode", "precert", "--output-file", tmp_path / "report.json"]
    command = [os.environ["SPLUNK_APPINSPECT"], "inspect", tmp_path / "add-on.tgz"]
    printed = subprocess.check_output([*command, *offline, *report], text=True)
    summary = json.loads((tmp_path / "report.json").read_text())["summary"]
    assert summary["success"] > 50
    assert not any(summary[name] for name in ("error", "failure", "future_failure", "warning")), (
        printed
    )
