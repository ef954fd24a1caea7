"""`check --deep` as it is run: its lines, JSON and exit code, and that they can be published."""

import json
import re
import subprocess
import sys

import pytest
from support.faults import answer, reset
from support.variants import VARIANTS, make_variable, populate, survey_of
from support.world import REPOSITORY, Result, World

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.tools.assumptions.table import ASSUMPTIONS

TENANT = "globex"
# The real program, without its pauses.
PROGRAM = """
import sys
from fluent_input_userevents.clock import Clock
from fluent_input_userevents.cli.main import main
Clock.sleep = lambda *_: None
%s
sys.exit(main())
"""


@pytest.fixture
def live(tmp_path):
    with World(tmp_path / TENANT, Clock(), TENANT, https=True) as world:
        yield make_variable(world)


def deep(world, *arguments, code=0, patch="", env=None):
    command = [sys.executable, "-c", PROGRAM % patch, "check", "--deep", *world.common, *arguments]
    environment = world.environment(**(env or {}))
    done = subprocess.run(command, env=environment, capture_output=True, timeout=120)
    printed = (done.stdout + done.stderr).decode()
    assert done.returncode == code, printed
    for private in (TENANT, "127.0.0.1", str(world.server.server_port), "restapi", "example"):
        assert private not in printed.lower()
    assert not re.search(r"[0-9]{7}|\d{4}-\d\d-\d\d|Traceback|\x1b", printed)
    return Result(done.stdout, done.stderr.decode())


def test_a_service_as_assumed(live):
    for log in ("user", "admin", "system"):
        populate(live, 30, log=log)
    before = set(live.home.rglob("*"))
    report = deep(live, "--json", "-v", "--log", "user,admin,system").json
    assert report["differs"] == [] and set(live.home.rglob("*")) == before
    assert [each["log"] for each in report["logs"]] == ["user", "admin", "system"]
    assert sum(each["requests"] for each in report["logs"]) == len(live.tenant.requests)
    system = {each["assumption"]: each["text"] for each in report["logs"][2]["findings"]}
    assert "systemEvents (array)" in system["envelope"]
    assert "eventLevel (string)" in system["known members"]


def test_a_harmless_difference_exits_0_and_each_assumption_has_a_line(live):
    populate(live, 30)
    VARIANTS["newest first"][0](live.tenant)
    result = deep(live, env={"USEREVENTS_JSON": "true"})
    lines = re.findall(r"^(as assumed|differs|could not tell) +(.+?)  +(.*)", result.text, re.M)
    assert [line[1] for line in lines] == [each.name for each in ASSUMPTIONS if each.is_tested]
    assert lines[0][0] == "differs" and "newest first. This is harmless: " in lines[0][2]
    assert result.err == ""


def test_an_unsafe_difference_exits_1(live):
    populate(live, 30)
    VARIANTS["ids that change"][0](live.tenant)
    (found,) = deep(live, "--json", code=1).json["differs"]
    assert (found["log"], found["assumption"], found["effect"]) == ("user", "stability", "unsafe")


def test_the_plain_check_is_as_it_was(live):
    variables = {"USEREVENTS_DEEP": "true", "USEREVENTS_JSON": "true"}
    assert live.run("check", *live.common, env=variables).text.startswith("ok   key")
    assert "--json needs --deep" in live.run("check", *live.common, "--json", code=2).err


@pytest.mark.parametrize("form", [[], pytest.param(["--json"], marks=pytest.mark.slow)])
def test_data_in_names_codes_and_headers_is_withheld(live, form):
    names = ("okafor", "rossiLaptop", "GlobexRegion", "x@example.com", "n4752172779", "\x1b[2J")
    codes = ("patel@example.com", "4752172779127528295", "481516", {"haddad": 1}, "38000")
    populate(live, 60)
    for code in codes:
        odd = {"eventCode": code, "deviceId": "481516", "riskScore": {"novak": "nguyen"}}
        live.add([live.now - 3_600_000], **odd, **dict.fromkeys(names, "lindqvist"))
    live.tenant.edit_reply = lambda reply, _: reply.update({TENANT: 1, "traceId": "nguyen"})
    headers = {
        "X-RateLimit-Limit": "4752172779127528295",
        "X-RateLimit-Remaining": TENANT,
        "RateLimit-Policy": f'"{TENANT}";q=600;w=60',
        f"X-RateLimit-{TENANT}": "1",
    }

    def with_headers(handler, request):
        handler.reply(*live.tenant.answer(request), headers)

    live.tenant.fault_for = lambda request: with_headers
    result = deep(live, "-v", *form)
    printed = (result.text + result.err).lower()
    events = [json.loads(body) for _, body in live.tenant.logs["user"].entries]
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
    halted = survey_of(world).halted
    assert halted.exit_code == code and cause in str(halted)
    assert not re.search(f"{TENANT}|127|restapi", str(halted))


def test_a_refused_key_exits_3(live):
    live.tenant.fault_for = lambda request: answer(403, SAID)
    result = deep(live, "-v", code=3)
    assert "refused the key" in result.text and "refused the key" in result.err


def test_so_does_a_mistake_in_the_set_up(live):
    absent = live.home / "absent"
    assert "key cannot be read" in deep(live, "--key-file", absent, code=2).err
    assert "CA file" in deep(live, "--ca-file", absent, code=2).err
    live.ca_file = None
    assert "not trusted" in deep(live, code=2).err


def test_so_does_a_mistake_in_the_arguments(live):
    unwritable = live.key_file / "log"
    assert "--log cannot" in deep(live, "--log-file", unwritable, "--log", TENANT, code=2).err
    assert "--env-file" in deep(live, "--env-file", live.home / "absent", code=2).err


def test_so_does_a_bug(live):
    patch = "from fluent_input_userevents.tools.assumptions import paging;"
    patch += "paging.order = lambda _: {}['globex']"
    assert "Unexpected KeyError in" in deep(live, code=70, patch=patch).err


def test_absent_and_mistyped_members_are_named(world):
    populate(make_variable(world), 30)
    world.add([world.now - 3_600_000], verboseFlag="no")
    VARIANTS["no level"][0](world.tenant)
    findings = survey_of(world).findings
    assert "eventLevel in " in findings["required members"].detail
    assert "verboseFlag (string) in 1." in findings["member types"].detail


@pytest.mark.slow
def test_with_its_pauses(live):
    populate(live)
    assert live.run("check", "--deep", "--json", *live.common).json["differs"] == []


def test_the_docs_tables_are_the_codes():
    page = (REPOSITORY / "docs/assumptions.md").read_text()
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
