"""`verify --against` a source whose ids must be told from other numbers, and sorted by log."""

import json
import os

import pytest

from fluent_input_userevents.times import HOUR

pytest_plugins = ["support.index_fixtures"]


def against(world, text, *options, **how):
    (file := world.home / "export").write_text(text)
    os.utime(file, (world.now / 1000,) * 2)
    return world.run("verify", *world.common, "--against", file, *options, **how)


def cef(id_):
    return f"CEF:0|RSA|ID Plus|1|703|Sign-in|1|externalId={id_} deviceFacility=user"


def json_line(record):
    return json.dumps(record) + "\n"


# The header, and the row for the SIEM's own number and RSA's id.
RIVALS = {
    "ArcSight": ("Event ID,External ID,Name\n", "{},{},Sign-in\n".format),
    "the other way round": ("externalId,eventId\n", "{},{}\n".format),
    "Sentinel": ("ExternalID,ExtID\n", "{},{}\n".format),
    "Elastic": (
        "",
        lambda n, id_: json_line({"event": {"id": n}, "cef": {"extensions": {"externalId": id_}}}),
    ),
    "the line": ("", lambda n, id_: json_line({"eventId": n, "full_log": cef(id_)})),
    "in a text": ("", lambda n, id_: json_line({"_raw": json_line({"eventId": n, "ExtID": id_})})),
}


@pytest.mark.parametrize("shape", RIVALS)
def test_the_field_whose_values_are_rsas_ids_is_chosen(world, shape):
    stored, (header, row) = world.spread(200, over=HOUR), RIVALS[shape]
    world.collect()
    text = header + "".join(row(n, id_) for n, id_ in enumerate(stored[3:], 5000))
    report = against(world, text, "--json", "--resend", code=1).json
    assert (report["missing"], report["repeated"], report["not_at_rsa"]) == (3, 0, 0)
    assert world.collect().ids == stored[:3]


def test_one_name_may_be_rsas_id_in_some_records_and_a_siems_number_in_others(world):
    stored = world.spread(50, over=HOUR)
    records = [{"eventId": id_} for id_ in stored[5:]]
    records += [{"eventId": n, "externalId": id_} for n, id_ in enumerate(stored[:5])]
    assert "Complete" in against(world, "".join(map(json_line, records))).text


def test_two_fields_that_both_match_need_id_field(world):
    for id_ in range(1, 21):
        world.add([world.now - id_ * 9000], eventId=id_)
    held = [id_ for id_ in range(1, 21) if id_ != 15]
    text = "Event ID,External ID\n" + "".join(f"{n},{id_}\n" for n, id_ in enumerate(held, 1))
    assert "Event ID, External ID. Choose one" in against(world, text, code=2).err
    assert "Missing: 15 " in against(world, text, "--id-field", "External ID", code=1).text


def test_an_id_in_a_description_is_not_taken_for_the_events(world):
    lost, *held = world.spread(20, over=HOUR)
    records = [{"event.id": id_, "message": "Signed in"} for id_ in held]
    records[0]["message"] = f"Unknown user eventId={lost}"
    assert f"Missing: {lost} " in against(world, "".join(map(json_line, records)), code=1).text


@pytest.mark.parametrize("how", ["--resend", "--repair"])
def test_a_source_in_which_no_id_matches_gets_no_verdict(world, how):
    world.spread(20, over=HOUR)
    world.collect()
    result = against(world, "Event ID,Name\n5001,x\n5002,y\n", how, code=2)
    assert "No verdict" in result.err and "5001 in the field Event ID" in result.err
    assert result.out == b"" and world.collect().ids == []


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf", "cef", "CEF lines", "csv", "Splunk"])
@pytest.mark.parametrize("system_type", ["system", "Platform"])
def test_logs_that_share_ids_are_compared_apart(world, format, system_type):
    for id_ in range(1, 6):
        world.add([world.now - id_ * 9000], "admin", eventId=id_)
        world.add([world.now - id_ * 9000], "system", eventId=id_, eventType=system_type)

    def exported(log):
        real = {"CEF lines": "cef", "csv": "raw", "Splunk": "raw"}.get(format, format)
        records = world.run("export", *world.common[:2], "--log", log, "--format", real).records
        row = {
            "CEF lines": lambda record: record["message"] + "\n",
            "csv": lambda record: f"{record['eventId']},{record['eventType']}\n",
            "Splunk": lambda record: json_line({"result": {"_raw": json.dumps(record)}}),
        }.get(format, json_line)
        return list(map(row, records))

    header = "eventId,eventType\n" if format == "csv" else ""
    admin, system = exported("admin"), exported("system")
    both = ["--log", "admin,system", "--json"]
    assert against(world, header + "".join(admin + system), *both).json["repeated"] == 0
    text = header + "".join(admin[2:] + system + system[:1])
    logs = against(world, text, *both, code=1).json["logs"]
    assert [(log["missing"], log["repeated"]) for log in logs] == [(2, 0), (0, 1)]
    if system_type == "system":
        text = header + "".join(system + admin[4:])
        assert "4 missing" in against(world, text, "--log", "admin", code=1).text


def test_a_type_that_the_pipeline_has_changed_names_no_log(world):
    stored = world.spread(5, over=HOUR) + world.spread(5, over=HOUR, log="admin")
    text = "".join(json_line({"eventId": id_, "eventType": "Authentication"}) for id_ in stored)
    assert "Complete" in against(world, text, "--log", "user,admin").text


def test_an_index_is_compared_by_the_field_that_holds_rsas_ids(world, index):
    stored = world.spread(20, over=HOUR)
    numbered = [{"event": {"id": str(n)}} for n in range(5000, 5017)]
    index.index("numbered", numbered)
    result = world.run("verify", *world.common, "--against", f"{index.url}/numbered", code=2)
    assert "No verdict" in result.err and "event.id" in result.err
    parsed = zip(numbered, stored[3:], strict=True)
    index.index("parsed-cef", [{**each, "cef": {"external_id": id_}} for each, id_ in parsed])
    result = world.run("verify", *world.common, "--against", f"{index.url}/parsed-cef", code=1)
    assert "3 missing" in result.text


def test_logs_that_share_ids_are_compared_apart_in_an_index(world, index):
    for log in ("admin", "system"):
        world.add([world.now - 9000], log, eventId=7)
    index.index("shared-ids", world.collect("--log", "system", "--format", "ecs").records)
    options = ["--against", f"{index.url}/shared-ids", "--log", "admin,system", "--json"]
    logs = world.run("verify", *world.common, *options, code=1).json["logs"]
    assert [log["missing"] for log in logs] == [1, 0]
