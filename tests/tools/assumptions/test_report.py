"""`check --deep` as it is run: its lines, JSON and exit code, and that they can be published."""

import json
import re

import pytest
from support.faults import answer, reset
from support.variants import VARIANTS, check_deep, make_variable, populate
from support.world import REPOSITORY, VirtualClock, World

from fluent_input_userevents.tools.assumptions import paging
from fluent_input_userevents.tools.assumptions.table import ASSUMPTIONS

TENANT = "globex"


@pytest.fixture
def world(tmp_path):
    with World(tmp_path / TENANT, VirtualClock(), TENANT) as world:
        yield make_variable(world)


def deep(world, *arguments, **how):
    """Run `check --deep`, and assert that nothing private is printed."""
    result = world.run("check", "--deep", *world.common, *arguments, **how)
    printed = result.text + result.all_err
    for private in (TENANT, "127.0.0.1", str(world.server.server_port), "restapi", "example"):
        assert private not in printed.lower()
    assert not re.search(r"[0-9]{7}|\d{4}-\d\d-\d\d|Traceback|\x1b", printed)
    return result


def test_a_service_as_assumed(world):
    for log in ("user", "admin", "system"):
        populate(world, 30, log=log)
    before = set(world.home.rglob("*"))
    report = deep(world, "--json", "-v", "--log", "user,admin,system").json
    assert report["differs"] == [] and set(world.home.rglob("*")) == before
    assert [each["log"] for each in report["logs"]] == ["user", "admin", "system"]
    assert sum(each["requests"] for each in report["logs"]) == len(world.tenant.requests)
    system = {each["assumption"]: each["text"] for each in report["logs"][2]["findings"]}
    assert "systemEvents (array)" in system["envelope"]
    assert "eventLevel (string)" in system["known members"]


def test_a_harmless_difference_exits_0_and_each_assumption_has_a_line(world):
    populate(world, 30)
    VARIANTS["newest first"][0](world.tenant)
    result = deep(world, env={"USEREVENTS_JSON": "true"})
    lines = re.findall(r"^(as assumed|differs|could not tell) +(.+?)  +(.*)", result.text, re.M)
    assert [line[1] for line in lines] == [each.name for each in ASSUMPTIONS if each.is_tested]
    assert lines[0][0] == "differs" and "newest first. This is harmless: " in lines[0][2]
    assert result.err == ""


def test_dropped_fractions_of_a_second_are_not_called_harmless(world):
    populate(world, 30)
    VARIANTS["bounds cut to seconds"][0](world.tenant)
    (found,) = deep(world, "--json").json["differs"]
    assert found["effect"] == "dearer" and "late event can stay undelivered" in found["text"]


def test_an_unsafe_difference_exits_1(world):
    populate(world, 30)
    VARIANTS["ids that change"][0](world.tenant)
    (found,) = deep(world, "--json", code=1).json["differs"]
    assert (found["log"], found["assumption"], found["effect"]) == ("user", "stability", "unsafe")


def test_the_plain_check_is_as_it_was(world):
    variables = {"USEREVENTS_DEEP": "true", "USEREVENTS_JSON": "true"}
    assert world.run("check", *world.common, env=variables).text.startswith("ok   key")
    assert "--json needs --deep" in world.run("check", *world.common, "--json", code=2).err


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_data_in_names_codes_and_headers_is_withheld(world, form):
    names = ("okafor", "rossiLaptop", "GlobexRegion", "x@example.com", "n4752172779", "\x1b[2J")
    codes = ("patel@example.com", "4752172779127528295", "481516", {"haddad": 1}, "38000")
    populate(world, 60)
    for code in codes:
        odd = {"eventCode": code, "deviceId": "481516", "riskScore": {"novak": "nguyen"}}
        world.add([world.now - 3_600_000], **odd, **dict.fromkeys(names, "lindqvist"))
    world.tenant.edit_reply = lambda reply, _: reply.update({TENANT: 1, "traceId": "nguyen"})
    headers = {
        "X-RateLimit-Limit": "4752172779127528295",
        "X-RateLimit-Remaining": TENANT,
        "RateLimit-Policy": f'"{TENANT}";q=600;w=60',
        f"X-RateLimit-{TENANT}": "1",
    }

    def with_headers(handler, request):
        handler.reply(*world.tenant.answer(request), headers)

    world.tenant.fault_for = lambda request: with_headers
    result = deep(world, "-v", *form)
    printed = (result.text + result.err).lower()
    events = [json.loads(body) for _, body in world.tenant.logs["user"].entries]
    members = ("userId", "tenantId", "sourceIPAddress", "eventDescription", "policyName")
    assert not [each[name] for each in events for name in members if each[name].lower() in printed]
    assert not re.search("okafor|rossi|patel|haddad|novak|nguyen|lindqvist|481516", printed)
    for shown in ("riskScore (object), 6 withheld", "38000 in 1, 4 withheld", "Limit: 600."):
        assert shown in result.text
    assert "traceId (string), 1 withheld" in result.text


SAID = json.dumps({"message": f"{TENANT}.example.com"}).encode()


@pytest.mark.parametrize(
    ("fault", "code", "cause"),
    [
        (answer(403, SAID), 3, "refused the key"),
        (answer(404, SAID), 2, "HTTP 404"),
        (answer(400, SAID), 4, "HTTP 400"),
        (answer(429, SAID), 4, "HTTP 429"),
        (answer(200, SAID), 4, "not what RSA's API sends"),
        (answer(302, Location=f"https://127.0.0.1:1/{TENANT}"), 2, "redirect"),
        (reset, 4, "connection failed"),
    ],
)
def test_a_failure_names_its_cause_and_nothing_else(world, fault, code, cause):
    world.tenant.fault_for = lambda request: fault
    halted = check_deep(world).halted
    assert halted.exit_code == code and cause in str(halted)
    assert not re.search(f"{TENANT}|127|restapi", str(halted))


def test_a_refused_key_exits_3(world):
    world.tenant.fault_for = lambda request: answer(403, SAID)
    result = deep(world, "-v", code=3)
    assert "refused the key" in result.text and "refused the key" in result.err


def test_a_mistake_in_the_set_up_names_no_path(world):
    absent = world.home / "absent"
    assert "key cannot be read" in deep(world, "--key-file", absent, code=2).err
    assert "CA file" in deep(world, "--ca-file", absent, code=2).err
    with World(world.home / "https", world.clock, TENANT, https=True) as untrusted:
        untrusted.ca_file = None
        assert "not trusted" in deep(untrusted, code=2).err


def test_a_mistake_in_the_arguments_names_no_value(world):
    unwritable = world.key_file / "log"
    assert "--log cannot" in deep(world, "--log-file", unwritable, "--log", TENANT, code=2).err
    assert "--env-file" in deep(world, "--env-file", world.home / "absent", code=2).err


def test_a_bug_quotes_no_event(world, monkeypatch):
    monkeypatch.setattr(paging, "order", lambda _: {}[TENANT])
    assert "Unexpected KeyError in" in deep(world, code=70).err


def test_absent_and_mistyped_members_are_named(world):
    populate(world, 30)
    world.add([world.now - 3_600_000], verboseFlag="no")
    VARIANTS["no level"][0](world.tenant)
    findings = check_deep(world).findings
    assert "eventLevel in " in findings["required members"].detail
    assert "verboseFlag (string) in 1." in findings["member types"].detail


@pytest.mark.slow
def test_with_its_pauses(live):
    populate(live)
    assert live.run_process("check", "--deep", "--json", *live.common).json["differs"] == []


def test_the_docs_tables_are_the_codes():
    page = (REPOSITORY / "docs/internals/assumptions.md").read_text()
    listed = page[page.index("## What is assumed of RSA") :]
    rows = [line[2:-2].split(" | ") for line in listed.splitlines() if line.startswith("| `")]
    tested = [[f"`{a.name}`", a.claim, a.basis] for a in ASSUMPTIONS if a.differences]
    found = [
        [f"`{each.name}`", f"`{a.name}`", each.seen, each.effect.value, each.follows]
        for a in ASSUMPTIONS
        for each in a.differences
    ]
    others = [
        [f"`{a.name}`", a.claim, a.basis, a.otherwise, "yes" if a.is_tested else "no"]
        for a in ASSUMPTIONS
        if not a.differences
    ]
    assert rows == tested + others + found
