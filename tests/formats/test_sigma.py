"""Each Sigma rule, converted by pySigma and run in SQLite on the product's own ECS output."""

import io
import runpy
import sys

import pytest
from sigma.backends.splunk import SplunkBackend
from sigma.collection import SigmaCollection
from support.world import REPOSITORY, parse_lines

from fluent_input_userevents.times import HOUR, MINUTE, SECOND

SIGMA = REPOSITORY / "conf-examples/sigma"
RULES = {path.stem: path.read_text() for path in sorted(SIGMA.glob("*.yml"))}
matches = runpy.run_path(str(SIGMA / "try_rule.py"))["matches"]


def user(code, count=1, every=20 * SECOND, who="victim", **fields):
    """Steps of a story: how long after the last, in which log, and what."""
    fields = {"eventCode": str(code), "sourceIPAddress": "198.51.100.9", **fields}
    return [(every, "user", {"userId": who.format(n), **fields}) for n in range(count)]


def admin(code, result="SUCCESS"):
    return [(SECOND, "admin", {"activityCode": code, "result": result})]


def keyed(key, result="SUCCESS"):
    return [(SECOND, "admin", {"activityCode": 89999, "activityKey": key, "result": result})]


STORIES = {  # the attack, and then its near misses
    "push-bombing": (
        user(703, 3) + user(702, 2),
        [user(703, 4), user(703, 5, every=3 * MINUTE), user(703, 5, who="u{}")],
    ),
    "approval-after-push-bombing": (
        user(703, 5) + user(701),
        [
            user(701) + user(703, 5),
            user(703, 4) + user(701),
            user(703, 5) + user(701, who="another"),
            user(703, 5) + user(701, every=HOUR),
        ],
    ),
    "password-guessing": (user(215, 10), [user(215, 9), user(215, 10, every=4 * MINUTE)]),
    "password-spraying": (user(215, 5, who="u{}"), [user(215, 4, who="u{}"), user(215, 20)]),
    "otp-guessing": (user(104, 8), [user(104, 7), user(104, 8, every=3 * MINUTE)]),
    "repeated-lockouts": (user(2, 3, every=HOUR), [user(2, 2), user(2, 3, every=2 * HOUR)]),
    "factor-removed": (user(1511), [user(1512), user(1507)]),
    "administrator-added": (admin(82000), [admin(82000, "FAIL"), admin(82001)]),
    "access-policy-changed": (admin(80201), [admin(80201, "FAIL"), admin(80100)]),
    "vendor-access-enabled": (admin(82100), [admin(82101), admin(82100, "FAIL")]),
    "api-key-issued": (
        keyed("REGENERATE_ADMIN_API_KEY"),
        [keyed("ADD_ADMIN_API_KEY", "FAIL"), keyed("DELETE_ADMIN_API_KEY")],
    ),
    "identity-provider-changed": (
        keyed("ADD_IDENTITY_PROVIDER"),
        [keyed("EDIT_IDENTITY_PROVIDER", "FAIL"), keyed("EDIT_IDENTITY_SOURCE")],
    ),
    "audit-settings-changed": (
        keyed("EDIT_AUDIT_CONFIGURATION"),
        [keyed("EDIT_AUDIT_CONFIGURATION", "FAIL"), admin(82200)],
    ),
}


def as_ecs(world):
    return world.run("export", *world.common, "--log", "user,admin", "--format", "ecs").records


@pytest.mark.parametrize("rule", RULES)
def test_it_fires_on_its_attack_and_not_on_a_near_miss(world, rule):
    attack, near_misses = STORIES[rule]
    # Events that name nobody, and no address, are not one person's.
    if "group-by" in RULES[rule]:
        field = "sourceIPAddress" if rule == "password-spraying" else "userId"
        strangers = [(pause, log, {**fields, field: "N/A"}) for pause, log, fields in attack]
        near_misses = [*near_misses, strangers]
    told = []
    for story in (attack, *near_misses):
        at, ids = world.now - 20 * HOUR, []
        for pause, log, fields in story:
            ids += world.add([at := at + pause], log, **fields)
        told.append(ids)
    events = as_ecs(world)
    fired = [matches(RULES[rule], [e for e in events if e["event"]["id"] in ids]) for ids in told]
    assert list(map(bool, fired)) == [True] + [False] * len(near_misses)


def test_ordinary_traffic_fires_none(world):
    """The simulator's day, with its mistyped codes and refused pushes, in a firm of 200."""
    for number in range(200):
        start = world.now - 23 * HOUR + number * 6 * MINUTE
        person = {"userId": f"u{number}", "sourceIPAddress": f"203.0.113.{number}"}
        world.add(range(start, start + 7 * 20 * SECOND, 20 * SECOND), **person)
    world.spread(30, over=20 * HOUR, log="admin")
    events = as_ecs(world)
    assert {"push-refused", "method-locked"} <= {event["event"]["action"] for event in events}
    assert [rule for rule, text in RULES.items() if matches(text, events)] == []


@pytest.mark.parametrize("rule", RULES)
def test_it_is_experimental_and_converts_for_splunk_unless_it_needs_an_order(rule):
    rules = SigmaCollection.from_yaml(RULES[rule])
    assert {str(each.status) for each in rules.rules} == {"experimental"}
    if rule == "approval-after-push-bombing":
        with pytest.raises(NotImplementedError):
            SplunkBackend().convert(rules)
    else:
        (query,) = SplunkBackend().convert(rules)
        assert "event.action" in query


def test_the_demo_tenant_has_an_attack(world, monkeypatch, capsys):
    events = world.run("demo", "--format", "ecs").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(events)))
    monkeypatch.setattr(sys, "argv", ["", str(SIGMA / "approval-after-push-bombing.yml")])
    runpy.run_path(str(SIGMA / "try_rule.py"), run_name="__main__")
    assert "h.silva@example.com" in str(parse_lines(capsys.readouterr().out))
