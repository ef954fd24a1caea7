"""Into a real Loki with its default limits, through the real shippers."""

import json
import re
import subprocess
import time
from base64 import b64encode
from collections import Counter
from contextlib import contextmanager

import pytest
import requests
import yaml
from support.loki import TENANT, Loki
from support.mock_siems import AWKWARD_SECRET, mock_server
from support.shippers import RealShipper, free_port, milliseconds, original, recorded, running
from support.world import PROGRAMS, REPOSITORY, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE

pytestmark = pytest.mark.integration

SHIPPERS = ["fluent-bit", "vector"]
OURS = '{job="userevents"}'
PAGE = (REPOSITORY / "docs/loki.md").read_text()


@pytest.fixture
def loki(tmp_path):
    with Loki(tmp_path / "loki") as server:
        yield server


def to(loki):
    return ["loki", "--destination-url", loki.url, "--destination-tenant", TENANT]


def export(loki, form, query=OURS):
    return loki.logcli("query", "--limit=0", f"--output={form}", query)


def wait_for(loki, stored):
    def arrived():
        time.sleep(0.5)  # A query costs Loki much CPU.
        records = parse_lines(export(loki, "raw"))
        return {original(each)["eventId"] for each in records} >= set(stored) and records

    return wait_until(arrived, "every event", 180)


@contextmanager
def shipping(live, loki, name, *options):
    options = [*live.common, "--interval", "1s", *options, "--destination", *to(loki)]
    env = {"VECTOR_GRACEFUL_SHUTDOWN_LIMIT_SECS": "3"}
    with RealShipper(name, live, *options, env=env) as shipper:
        shipper.start()
        yield shipper


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPERS)
def test_a_backlog_late_and_long_events_and_restarts(live, loki, name):
    stored = live.spread(25_000, over=39 * DAY)
    for character in 'xé😀\x01"':
        stored += live.add([live.now - HOUR], userId=character * 300_000)
    with shipping(live, loki, name, "--since", "all") as shipper:
        wait_until(lambda: recorded(live) > 1000, "the catch-up")
        loki.stop()
        stored += live.add([live.now - 5 * HOUR, live.now - 2 * HOUR])
        shipper.stop()
        shipper.start()
        loki.start()
        wait_for(loki, stored)
        stored += live.add([live.now - 20 * HOUR, live.now - 3 * MINUTE])
        records = wait_for(loki, stored)
    assert len({each["eventId"] for each in records if each.get("truncated") == ["userId"]}) == 5
    for form in ("default", "raw", "jsonl"):
        (live.home / form).write_bytes(export(loki, form))
        result = live.run("verify", *live.common, "--against", live.home / form, "--since", "all")
        assert "Complete" in result.text


@pytest.mark.parametrize(
    ("name", "route", "format"),
    [
        ("fluent-bit", "exec", "ecs"),
        ("fluent-bit", "forward", "cef"),
        ("vector", "exec", "ocsf"),
        ("vector", "exec", "raw"),
        ("vector", "forward", "cef"),
    ],
)
def test_labels_times_and_each_form_of_logcli(live, loki, name, route, format):
    stored = {log: live.spread(40, over=4 * DAY, log=log) for log in ("user", "admin")}
    stored["user"] += live.add([live.now - HOUR], userId='CEF:0|x {"eventId":7} {')
    more = ["--log", "user,admin", "--name", "acme"]
    options = [*live.common, "--interval", "1s", "--since", "5d", "--format", format, *more]
    with RealShipper(
        name, live, *options, *route_options(route), "--destination", *to(loki)
    ) as shipper:
        shipper.start()
        collector = route == "forward" and shipper.start_collector()
        wait_for(loki, stored["user"] + stored["admin"])
        if collector:
            collector.kill()
    query = ["query", "--limit=0", "--output=jsonl", "--include-common-labels", OURS]
    for entry in parse_lines(loki.logcli(*query)):
        labels, record = entry["labels"], json.loads(entry["line"])
        assert labels.keys() <= {"job", "name", "log", "hour", "service_name", "detected_level"}
        assert labels["name"] == "acme" and original(record)["eventId"] in stored[labels["log"]]
        assert not {"sink_log", "arrival_hour"} & record.keys()
        assert original(record)["timestamp"][:19] == original(record)["eventLogDate"][:19]
        assert live.now - milliseconds(entry["timestamp"]) < 5 * MINUTE
    for form in ("default", "raw", "jsonl"):
        for query in (OURS, f"{OURS} | json"):
            (live.home / "export").write_bytes(export(loki, form, query))
            against = ["--against", live.home / "export", "--since", "5d", "--log", "user,admin"]
            result = live.run("verify", *live.common, *against)
            assert "Complete" in result.text and not result.err


def route_options(route):
    return ["--forward", f"127.0.0.1:{free_port()}"] if route == "forward" else []


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPERS)
def test_a_backlog_gets_through_the_rate_limit(live, name):
    """The limit is lowered, so that a busy machine reaches it too."""
    stored = live.spread(8000, over=20 * HOUR)
    limits = {"ingestion_rate_mb": 0.2, "ingestion_burst_size_mb": 3}
    with Loki(live.home / "loki", **limits) as loki, shipping(live, loki, name):
        wait_for(loki, stored)
        assert 'reason="rate_limited"' in requests.get(f"{loki.url}/metrics", timeout=60).text


@pytest.mark.parametrize("name", SHIPPERS)
def test_a_user_a_password_and_a_path(live, name):
    live.spread(5, over=HOUR)
    pushes = []

    def gateway(request, body):
        if body:
            pushes.append((request.path, request.headers["Authorization"]))
        return 204 if body else 200, None, []

    with mock_server(gateway) as server:
        where = ["loki", "--destination-url", f"{server.url}/below", "--destination-user", "123"]
        env = {"USEREVENTS_DESTINATION_PASSWORD": AWKWARD_SECRET}
        with running(live, name, "exec", "raw", where, env):
            wait_until(lambda: pushes, "a push")
    credentials = b64encode(f"123:{AWKWARD_SECRET}".encode()).decode()
    assert pushes[0] == ("/below/loki/api/v1/push", f"Basic {credentials}")


FAILURES, FAILURES_IN_ECS, PUSHES = re.findall(r"```logql\n(.*?)```", PAGE, re.S)


def by_user(loki, query):
    rows = json.loads(loki.logcli("instant-query", query))
    return {user: int(row["value"][1]) for row in rows for user in row["metric"].values()}


def test_the_manuals_query_for_ecs(live, loki):
    stored = live.spread(1000, over=20 * HOUR)
    with shipping(live, loki, "fluent-bit", "--format", "ecs"):
        records = wait_for(loki, stored)
    failed = [r for r in records if r["tags"] == ["logon"] and r["event"]["outcome"] == "failure"]
    assert failed and by_user(loki, FAILURES_IN_ECS) == Counter(r["user"]["name"] for r in failed)


def test_the_manuals_queries_and_recipe(live, loki):
    stored = live.spread(3000, over=20 * HOUR)
    with shipping(live, loki, "vector"):
        records = wait_for(loki, stored)
    codes = re.search(r'eventCode=~"(.*?)"', FAILURES)[1].split("|")
    expected = Counter(each["userId"] for each in records if each["eventCode"] in codes)
    assert expected and by_user(loki, FAILURES) == expected
    refused = export(loki, "raw", PUSHES).splitlines()
    assert 0 < len(refused) == sum(each["eventCode"] == "703" for each in records)

    env = live.environment(USEREVENTS_KEY_FILE=live.key_file) | loki.environment
    env |= {"PATH": f"{PROGRAMS}:{env['PATH']}", "USEREVENTS_CHECKPOINT_DIR": str(live.directory)}
    (recipe,) = re.findall(r"```sh\n(logcli.*?)```", PAGE, re.S)
    assert b"Complete" in subprocess.check_output(recipe, shell=True, env=env, cwd=live.home)

    (live.home / "limited").write_bytes(loki.logcli("query", OURS))
    assert "--limit 0" in live.run("verify", *live.common, "--against", "limited", code=1).err


@pytest.mark.slow
def test_the_manuals_limits_keep_the_events_own_times(live):
    stored = live.spread(2000, over=39 * DAY)
    limits = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])["limits_config"]
    options = [*live.common, "--interval=1s", "--since=all", "--line-limit=250000", "--include"]
    with (
        Loki(live.home / "loki", **limits) as loki,
        RealShipper("vector", live, *options) as shipper,
    ):
        sink = {"type": "loki", "inputs": ["rsa_events"], "endpoint": loki.url, "tenant_id": TENANT}
        sink |= {"labels": {"job": "userevents"}, "encoding": {"codec": "json"}}
        own = live.home / "own.json"
        own.write_text(json.dumps({"data_dir": str(live.home), "sinks": {"loki": sink}}))
        shipper.more_arguments = ["--config", own]
        shipper.start()
        wait_until(lambda: recorded(live) == len(stored), "the backlog")
        stored += live.add([live.now - 20 * HOUR])
        wait_until(lambda: recorded(live) == len(stored), "the late event")
        requests.post(f"{loki.url}/flush", timeout=60)
        loki.stop()
        loki.start()
        query = ["query", "--limit=0", "--since=720h", "--output=jsonl", OURS]
        entries = wait_until(
            lambda: len(found := parse_lines(loki.logcli(*query))) > 1500 and found, "old lines"
        )
    for entry in entries:
        assert entry["timestamp"][:19] == json.loads(entry["line"])["eventLogDate"][:19]
