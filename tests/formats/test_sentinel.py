"""Sentinel's template and parser: analysed by Microsoft's library, and run on DuckDB."""

import json
import os
import re
import runpy
import subprocess
from datetime import datetime

import pytest
from support.events import add_one_of_each, converted
from support.world import REPOSITORY

from fluent_input_userevents.rsa.entries import AdminEntry
from fluent_input_userevents.times import DAY, HOUR, format_time

SENTINEL = REPOSITORY / "conf-examples/sentinel"
TEMPLATE = json.loads((SENTINEL / "template.json").read_text())
PARSER = (SENTINEL / "vimAuthenticationRSAIDPlus.kql").read_text()
TABLE, RULE, _, FUNCTION = (resource["properties"] for resource in TEMPLATE["resources"])
((STREAM_NAME, STREAM),) = RULE["streamDeclarations"].items()
(FLOW,) = RULE["dataFlows"]

# As in Azure Monitor's documentation, and in the schema ASimAuthentication.yaml.
RESERVED = {"_resourceid", "id", "_subscriptionid", "tenantid", "type", "uniqueid", "title"}
MANDATORY = {
    "EventCount": "int",
    **dict.fromkeys(["TimeGenerated", "EventStartTime", "EventEndTime"], "datetime"),
    **dict.fromkeys(["EventType", "EventResult", "EventProduct", "EventVendor"], "string"),
    **dict.fromkeys(["EventSchema", "EventSchemaVersion", "Dvc"], "string"),
}
DETAILS = {
    *("No such user or password", "No such user", "Incorrect password", "Incorrect key"),
    *("Account expired", "Password expired", "User locked", "User disabled"),
    *("Logon violates policy", "Session expired", "Other"),
}
# Sentinel's custom unifying parsers pass these on, as in ASIM/deploy/EmptyCustomUnifyingParsers.
HOOKS = [
    """vimAuthenticationRSAIDPlus(
        starttime=ago(1d), endtime=now(), username_has_any=dynamic([]),
        targetappname_has_any=dynamic([]), srcipaddr_has_any_prefix=dynamic([]),
        srchostname_has_any=dynamic([]), eventtype_in=dynamic([]),
        eventresultdetails_in=dynamic([]), eventresult="*", disabled=false, pack=true)""",
    "vimAuthenticationRSAIDPlus(disabled=false, pack=false)",
]


def types_of(columns):
    return {each["name"]: each["type"].lower().replace("boolean", "bool") for each in columns}


SENT, KEPT = types_of(STREAM["columns"]), types_of(TABLE["schema"]["columns"])


def test_the_files_are_what_the_generator_writes():
    for path, text in runpy.run_path(str(SENTINEL / "generate.py"))["files"]().items():
        assert path.read_text() == text, "Run sentinel/generate.py"


def test_the_stream_has_the_fields_that_are_sent(world):
    world.spread(50, over=HOUR)
    world.spread(9, over=HOUR, log="admin")
    # Fields of RSA's samples that the simulator leaves out, and an event that must be cut.
    world.add([world.now - HOUR], "admin", **dict.fromkeys(AdminEntry.__struct_encode_fields__[3:]))
    world.add([world.now - HOUR], **{f"member{n}": n for n in range(3000)})
    options = ["--log", "user,admin", "--line-limit", "4000"]
    records = world.collect(*options).records
    assert {name for record in records for name in record} == set(SENT) - {"TimeGenerated"}
    holds = {"string": str, "datetime": str, "bool": bool, "dynamic": object}
    for name, value in (field for record in records for field in record.items()):
        assert value is None or isinstance(value, holds[SENT[name]]), name


def test_the_table_is_one_that_azure_allows():
    assert FLOW["streams"] == [STREAM_NAME]
    assert FLOW["outputStream"] == f"Custom-{TABLE['schema']['name']}"
    assert (KEPT["TimeGenerated"], KEPT["eventId"]) == ("datetime", "string")
    assert all(re.fullmatch(r"[A-Za-z]\w{1,44}", name) for name in KEPT)
    assert len({name.lower() for name in KEPT} - RESERVED) == len(KEPT) == len(SENT)


def test_config_takes_the_url_that_the_template_outputs(world):
    attributes = {"logsIngestion": "https://rule.example", "immutableId": "dcr-0a1b"}
    parts = re.findall(r"'(/[^']*)'|\.(logsIngestion|immutableId)", json.dumps(TEMPLATE["outputs"]))
    url = "".join(text or attributes[attribute] for text, attribute in parts)
    options = ["--destination", "sentinel", "--destination-url", url, "--log", "user,admin"]
    printed = world.run("config", "fluent-bit", *world.common, *options).text
    assert re.search(r"dcr_id: \W?dcr-0a1b", printed)
    assert re.search(rf"table_name: \W?{STREAM_NAME.removeprefix('Custom-')}\b", printed)


@pytest.mark.integration
@pytest.mark.skipif(
    not os.environ.get("KUSTO_LANGUAGE_SERVICE"),
    reason="KUSTO_LANGUAGE_SERVICE names no copy of @kusto/language-service-next",
)
def test_microsofts_analyser_accepts_every_query():
    def schema(types):
        return f"({', '.join(f'{name}: {type_}' for name, type_ in types.items())})"

    tables = {"source": schema(SENT), TABLE["schema"]["name"]: schema(KEPT)}
    saved = f"let {FUNCTION['functionAlias']} = ({FUNCTION['functionParameters']}) {{\n"
    saved += f"{FUNCTION['query']}}};\n"
    documented = re.findall(
        r"```kusto\n(.*?)```", (REPOSITORY / "docs/sentinel.md").read_text(), re.S
    )
    queries = [
        PARSER.replace("policyName", "policy"),  # to show that a wrong column is noticed
        FLOW["transformKql"],
        PARSER,
        *(saved + query for query in (*documented, *HOOKS)),
    ]
    found = subprocess.check_output(
        ["node", REPOSITORY / "tests/support/analyse_kql.js"],
        input=json.dumps([{"query": query, "tables": tables} for query in queries]).encode(),
    )
    wrong, transform, parser, *others = json.loads(found)
    assert wrong["problems"] and others
    assert [problem for each in (transform, parser, *others) for problem in each["problems"]] == []
    assert transform["columns"] == KEPT
    assert parser["columns"].items() >= MANDATORY.items()


def parsed(records, **parameters):
    """The parser's rows. Every record arrives twice, and long after its own time."""
    duckdb_kql = pytest.importorskip("duckdb_kql")
    types = {"string": "VARCHAR", "datetime": "TIMESTAMP", "bool": "BOOLEAN", "dynamic": "JSON"}
    db = duckdb_kql.connect()
    structure = json.dumps({name: types[type_] for name, type_ in SENT.items()})
    rows = f"unnest(from_json(?, '[{structure}]'), recursive := true)"
    db.execute(f"CREATE TABLE source AS SELECT {rows}", [json.dumps(records * 2)])
    duckdb_kql.query(db, FLOW["transformKql"]).create(TABLE["schema"]["name"])
    db.execute(
        "UPDATE RSAIDPlus_CL SET TimeGenerated = '2100-01-01'::TIMESTAMP + to_seconds(rowid)"
    )
    for name in (name for name, type_ in KEPT.items() if type_ == "string"):
        db.execute(f"UPDATE RSAIDPlus_CL SET {name} = '' WHERE {name} IS NULL")  # as Kusto has it
    query = re.sub(r"has_any_ipv4_prefix\(.*\)", "false", PARSER)  # which this engine lacks
    for name, value in parameters.items():
        query = re.sub(rf"let {name} = .*", f"let {name} = {value};", query)
    result = duckdb_kql.query(db, query)
    return [dict(zip(result.columns, row, strict=True)) for row in result.fetchall()]


@pytest.mark.slow
def test_the_parser_gives_each_sign_in_once(world):
    rows = add_one_of_each(world)
    (nobody,) = world.add([world.now - HOUR], eventCode="31", userId="N/A", sourceIPAddress="N/A")
    (by_key,) = world.add([world.now - HOUR], "admin", activityCode=1, activityKey="SIGNOUT")
    world.add([world.now - HOUR], "admin", activityCode=80100, activityKey="SIGNOUT")
    world.add([world.now - HOUR], "system", eventCode="701")
    world.add([world.now - HOUR, world.now - 2 * HOUR], eventCode="701", eventId=None)
    records = world.run("export", *world.common, "--log", "user,admin,system").records
    found = parsed(records)

    signs = [id_ for id_, row in rows.items() if row["kind"] in ("logon", "policy", "logoff")]
    expected = [*signs, nobody, by_key, "", ""]
    assert sorted(each["EventOriginalUid"] for each in found) == sorted(expected)
    by_id = {each["EventOriginalUid"]: each for each in found}
    assert (by_id[nobody]["User"], by_id[nobody]["SrcIpAddr"]) == ("", "")
    for record in (record for record in records if record["eventId"] in signs):
        row, asim = rows[record["eventId"]], by_id[record["eventId"]]
        as_ecs = converted("ecs", record, row["log"])
        assert all(asim[name] for name in MANDATORY)
        assert asim["EventType"] == ("Logoff" if row["kind"] == "logoff" else "Logon")
        assert asim["EventResult"] == as_ecs["event"]["outcome"].capitalize()
        assert asim["EventResultDetails"] in DETAILS or asim["EventResult"] == "Success"
        assert (asim["User"], asim["IpAddr"]) == (as_ecs["user"]["name"], as_ecs["source"]["ip"])
        assert asim["TimeGenerated"] == datetime.fromisoformat(record["timestamp"][:-1])


@pytest.mark.slow
def test_pack_keeps_what_the_schema_has_no_field_for(world):
    world.add([world.now - HOUR], eventCode="703", deviceName="Phone")
    records = world.run("export", *world.common).records
    (plain,), (packed,) = parsed(records), parsed(records, pack="true")
    assert json.loads(plain.pop("AdditionalFields")) == {}
    assert json.loads(packed.pop("AdditionalFields"))["deviceName"] == "Phone"
    assert packed == plain


@pytest.mark.slow
def test_the_parser_filters_by_the_events_own_time(world):
    wanted = world.add([world.now - 5 * DAY], eventCode="703", userId="nina")
    world.add([world.now - 9 * DAY, world.now - DAY], eventCode="703", userId="nina")
    world.add([world.now - 5 * DAY], eventCode="701", userId="nina")
    world.add([world.now - 5 * DAY], eventCode="703", userId="omar")
    found = parsed(
        world.run("export", *world.common, "--since", "10d").records,
        starttime=f"datetime({format_time(world.now - 6 * DAY)})",
        endtime=f"datetime({format_time(world.now - 4 * DAY)})",
        username_has_any='dynamic(["nina"])',
        eventresult='"Failure"',
    )
    assert [each["EventOriginalUid"] for each in found] == wanted
