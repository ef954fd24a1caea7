"""CEF, read back by a parser that is not ours."""

import json
import shutil
import subprocess

import cefp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.events import TIME, converted, event, every_shape
from support.odd_events import ODD, odd_event
from support.receiver import Receiver
from support.world import ids, parse_lines

from fluent_input_userevents.formats import ID_PATHS, TIME_KEYS, cef, raw_record
from fluent_input_userevents.times import DAY, HOUR, MINUTE

AWKWARD_NAMES = [
    "a|b",
    "a=b suser=root externalId=1",
    "CORP\\nina",
    "ends in a backslash\\",
    "a\\=b\\\\|c",
    "one\nCEF:0|RSA|ID Plus|1|701|Forged|1|externalId=2",
    "José 佐藤 😀",
]


def read(record, log="user"):
    return cefp.parse(cef.convert(record, log)["message"])


def test_a_user_event():
    fields = {"userId": "e.rossi", "sourceIPAddress": "203.0.113.9", "deviceName": "Phone"}
    record = event("user", "703", eventId="4360826929760658162", **fields)
    line = read({**record, "eventDescription": "Denied.", "new": [1]})
    assert line["device"] == {
        "vendor": "RSA",
        "product": "ID Plus",
        "version": "1",
        "event_class_id": "703",
    }
    assert (line["version"], line["name"], line["severity"]) == ("0", "Denied.", "3")
    assert line["extension"].items() >= {
        ("externalId", "4360826929760658162"),
        ("rt", "1778689799000"),
        ("act", "push-refused"),
        ("outcome", "failure"),
        ("suser", "e.rossi"),
        ("src", "203.0.113.9"),
    }
    other = json.loads(line["extension"]["cs6"])
    assert (other["deviceName"], other["new"]) == ("Phone", [1]) and "userId" not in other


def test_an_admin_event():
    fields = {"activityKey": "UNLOCK", "message": "Admin a unlocked admin user b"}
    line = read(event("admin", "82007", adminUserName="a", result="SUCCESS", **fields), "admin")
    assert (line["device"]["event_class_id"], line["name"]) == ("82007", "UNLOCK")
    assert [line["extension"][key] for key in ("suser", "duser", "msg")] == [
        *("a", "b"),
        fields["message"],
    ]


def test_src_is_only_for_ipv4():
    six = read(event("user", "701", sourceIPAddress="2001:db8::1"))["extension"]
    assert six["c6a2"] == "2001:db8::1" and "src" not in six
    neither = read(event("user", "701", sourceIPAddress="a proxy"))["extension"]
    assert json.loads(neither["cs6"])["sourceIPAddress"] == "a proxy" and "src" not in neither


PLAIN = event("user", "701")
PLAIN_EXTENSION = read(PLAIN)["extension"]


@settings(deadline=None)
@given(st.sampled_from(AWKWARD_NAMES) | st.text("a |=\\\n\rné", min_size=1))
def test_any_name_stays_one_value(name):
    line = read({**PLAIN, "userId": name, "eventDescription": name})
    assert line["extension"] == {**PLAIN_EXTENSION, "suser": name, "msg": name}
    assert line["name"] == name.replace("\n", " ").replace("\r", " ")


def test_no_character_ends_the_line_or_steers_a_terminal():
    text = "".join(map(chr, [*range(256), 0x2028, 0x2029]))
    record = event("user", text, userId=text, eventDescription=text, deviceName=text)
    line = cef.convert(record, "user")["message"]
    assert line.splitlines() == [line] and not set(line) & set("\0\x1b\x9b")


@pytest.mark.parametrize("character", ["x", "=", "😀"])
def test_the_line_fits_a_syslog_message(character):
    kept = {"eventId": "7", "eventCode": "703", "timestamp": TIME}
    record = {**dict.fromkeys(PLAIN, character * 9000), **kept}
    assert len(cef.convert(record, "user")["message"].encode()) <= cef.LONGEST_LINE
    extension = read(record)["extension"]
    assert extension["externalId"] == "7" and set(extension["suser"]) == {character}
    alone = read({**PLAIN, "userId": character * 9000})["extension"]
    assert alone["suser"] == character * 1023


def test_every_shape_parses_and_keeps_the_raw_record():
    for log, record in every_shape():
        document = cef.convert(record, log)
        assert raw_record(document) == record
        assert cefp.parse(document["message"])["extension"]["rt"] == "1778689799000"


@pytest.mark.parametrize("format", TIME_KEYS)
@pytest.mark.parametrize("message", ["Signed in.", "CEF:0|RSA|ID Plus|1|1|Its own|1|rt=1"])
def test_each_format_has_the_time_the_id_and_the_raw_record(format, message):
    record = event("admin", "80001", message=message)
    found = document = converted(format, record, "admin")
    for step in ID_PATHS[format]:
        found = found[step]
    assert (found, document[TIME_KEYS[format]]) == (record["eventId"], TIME)
    assert raw_record(document) == record


@pytest.mark.integration
@pytest.mark.skipif(not shutil.which("lognormalizer"), reason="lognormalizer is not on PATH")
def test_rsyslogs_parser_reads_every_value(tmp_path):
    records = [("user", {**PLAIN, "userId": name}) for name in AWKWARD_NAMES] + [*every_shape()]
    lines = [cef.convert(record, log)["message"] for log, record in records]
    (tmp_path / "rules").write_text("version=2\nrule=:%.:cef%\n")
    command = ["lognormalizer", "-e", "json", "-r", tmp_path / "rules"]
    parsed = subprocess.check_output(command, input="\n".join([*lines, ""]).encode())
    for line, found in zip(lines, parse_lines(parsed), strict=True):
        expected = cefp.parse(line)["extension"]
        del expected["cs6Label"]
        assert found["Extensions"].items() >= expected.items()


def external_ids(records):
    return [cefp.parse(record["message"])["extension"].get("externalId") for record in records]


def test_every_odd_event_has_a_line(world):
    for index, (fields, _) in enumerate(ODD.values()):
        at = world.now - MINUTE + index
        world.add_raw(at, odd_event(at, fields).replace(b":7,", b":%d," % index))
    records = world.run("export", *world.common, "--format", "cef").records
    assert list(map(raw_record, records)) == world.run("export", *world.common).records
    assert external_ids(records) == [record.get("eventId") for record in records]
    assert len(records) == len(ODD)


@pytest.mark.parametrize("limit", [4000, 16_000])
def test_the_line_limit_holds_and_the_line_still_parses(world, limit):
    stored = []
    for age, fields in enumerate(
        [
            {"userId": "😀=" * 9000, "eventDescription": "|" * 9000},
            {"numbers": list(range(9000))},
            {f"member{n}": n for n in range(3000)},
            {
                **dict.fromkeys(map(str, range(3000))),
                "eventId": "😀" * 40,
                "eventLogDate": "😀" * 99,
            },
        ]
    ):
        stored += world.add([world.now - HOUR + age], eventCode="703", **fields)
    options = ["--format", "cef", "--line-limit", limit]
    result = world.run(*world.common, *options, program="fluent-input-userevents")
    assert max(map(len, result.out.splitlines(keepends=True))) <= limit
    assert external_ids(result.records) == stored
    for record in result.records:
        assert cefp.parse(record["message"])["device"]["event_class_id"] == "703"
        assert record["rsa"]["truncated"]


def test_over_forward(world):
    stored = world.spread(5, over=HOUR, log="admin")
    with Receiver() as receiver:
        world.collect("--log", "admin", "--format", "cef", "--forward", receiver.address)
    assert external_ids(receiver.records) == stored


def test_an_archive_rebuilds_a_lost_checkpoint(world):
    """An event without an id is known by a hash of its fields, its own `message` among them."""
    archive = world.home / "archive"
    options = ["--log", "admin", "--format", "cef", "--archive", archive, "--since", "5d"]
    stored = world.spread(20, over=DAY, log="admin")
    stored += world.add([world.now - MINUTE], "admin", eventId="no number")
    world.collect(*options)
    shutil.rmtree(world.directory)
    world.collect(*options)
    lines = [line for file in archive.glob("*.ndjson") for line in file.read_bytes().splitlines()]
    assert sorted(ids(map(json.loads, lines))) == sorted(stored)
