"""The alert rules, in the real promtool."""

import re
import shutil
import socket
import subprocess

import pytest
import yaml
from support.receiver import Receiver
from support.world import REPOSITORY

from fluent_input_userevents.times import HOUR

pytestmark = [
    pytest.mark.integration,
    pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not on PATH"),
]

RULES = REPOSITORY / "conf-examples/prometheus-alerts.yaml"
DAY = 86_400
NOW = 2 * DAY  # promtool's clock starts at 0, and steps by five minutes here


def ours(metric, tenant="acme"):
    return f'userevents_{metric}{{tenant="{tenant}",log="user"}}'


def up(job):
    return f'up{{job="{job}",instance="globex:9464"}}'


HEALTHY = {
    ours("last_success_timestamp_seconds"): "0+300x576",
    ours("position_timestamp_seconds"): "0+300x576",
    ours("retention_seconds"): f"{8 * DAY}x576",  # so a backlog of one day is too long
    ours("credentials_refused"): "0x576",
    ours("open_gaps"): "0x576",
}
CASES = {
    "healthy": ({up("userevents"): "1x576", up("node"): "0x576"}, []),
    "a restart": (
        {up("userevents"): "1x575 0", ours("retention_seconds", "globex"): "1x575 stale"},
        [],
    ),
    "a second tenant that never started": ({up("userevents"): "0x576"}, ["UsereventsDown"]),
    "a second tenant that is gone": (
        {ours("retention_seconds", "globex"): "1x566 stale"},
        ["UsereventsTenantVanished"],
    ),
    "nothing was ever scraped": (dict.fromkeys(HEALTHY, "_"), ["UsereventsAbsent"]),
    "a long first catch-up": (
        {
            ours("last_success_timestamp_seconds"): "0x576",
            ours("position_timestamp_seconds"): "0x556 72000+3600x19",
        },
        [],
    ),
    "stalled": (
        {
            ours("last_success_timestamp_seconds"): f"{NOW - 3600}x576",
            ours("position_timestamp_seconds"): f"{NOW - 3600}x576",
        },
        ["UsereventsStalled"],
    ),
    "refused": ({ours("credentials_refused"): "1x576"}, ["UsereventsCredentialsRefused"]),
    "a damaged checkpoint": (
        {ours("checkpoint_unusable"): "1x576"},
        ["UsereventsCheckpointUnusable"],
    ),
    "a passing gap": ({ours("open_gaps"): "0x566 1x9"}, []),
    "a gap": ({ours("open_gaps"): "2x576"}, ["UsereventsGap"]),
    "damage": ({ours("archive_damaged_files"): "1x576"}, ["UsereventsArchiveDamaged"]),
    "a slow backlog": (
        {ours("position_timestamp_seconds"): "3600+1x576"},
        ["UsereventsBacklogNearsRetention"],
    ),
    "a loss that is being healed": (
        {
            ours("index_complete_timestamp_seconds"): f"{NOW - 4 * 3600}x576",
            ours("index_lacking_events"): "0x563 3x12",
        },
        [],
    ),
    "an index that was never checked": (
        {ours("index_complete_timestamp_seconds"): "0x576"},
        ["UsereventsIndexNotProved"],
    ),
    "a loss that stays": (
        {ours("index_lacking_events"): "0x515 3x60"},
        ["UsereventsIndexLacksEvents"],
    ),
}


def run_promtool(tmp_path, series, step, **checks):
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    test = {"interval": step, "input_series": inputs, **checks}
    suite = {"rule_files": [str(RULES)], "evaluation_interval": step, "tests": [test]}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump(suite))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yaml"], check=True)


def assert_firing(tmp_path, series, step, now, names):
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{now}s",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names],
    }
    run_promtool(tmp_path, series, step, promql_expr_test=[check])


@pytest.mark.parametrize("case", CASES)
def test_each_alert_fires_for_its_cause_alone(tmp_path, case):
    changes, firing = CASES[case]
    assert_firing(tmp_path, {**HEALTHY, **changes}, "5m", NOW, firing)


def at(destination, series):
    return {name.replace("}", f',destination="{destination}"}}'): series[name] for name in series}


@pytest.mark.parametrize(
    "case", ["healthy", "stalled", "a gap", "a slow backlog", "a loss that stays"]
)
def test_a_healthy_archive_hides_no_trouble_of_the_pipeline(tmp_path, case):
    changes, firing = CASES[case]
    changes = {name: values for name, values in changes.items() if not name.startswith("up")}
    series = at("archive", HEALTHY) | at("pipeline", HEALTHY | changes)
    assert_firing(tmp_path, series, "5m", NOW, firing)


def test_a_destination_that_was_retired_raises_no_alarm(tmp_path):
    until_it_was_left = {
        name: values.replace("576", "500 stale") for name, values in HEALTHY.items()
    }
    series = at("archive", until_it_was_left) | at("pipeline", until_it_was_left) | HEALTHY
    assert_firing(tmp_path, series, "5m", NOW, [])


def test_an_alert_names_the_destination_if_there_are_several(tmp_path):
    stalled = HEALTHY | CASES["stalled"][0]
    labels = {"severity": "warning", "tenant": "acme", "log": "user"}
    summary = "acme: the user log is not being collected"
    (group,) = yaml.safe_load(RULES.read_text())["groups"]
    (texts,) = (rule["annotations"] for rule in group["rules"] if "Stalled" in rule["alert"])
    alerts = [
        {"exp_labels": labels | more, "exp_annotations": texts | {"summary": summary + words}}
        for more, words in [({}, ""), ({"destination": "archive"}, " for the archive")]
    ]
    check = {"alertname": "UsereventsStalled", "eval_time": f"{NOW}s", "exp_alerts": alerts}
    run_promtool(tmp_path, stalled | at("archive", stalled), "5m", alert_rule_test=[check])


def test_a_collector_that_keeps_restarting_and_is_scraped_now_and_then(tmp_path):
    series = {up("userevents"): "0 0 1 " * 9, ours("retention_seconds"): "stale _ 1 " * 9}
    assert_firing(tmp_path, series, "1m", 20 * 60, ["UsereventsDown"])


def test_the_real_metrics_of_a_destination_that_is_no_longer_fed_fire(world, tmp_path):
    world.clock.ms = 45 * DAY * 1000  # promtool's clock starts at 0
    with Receiver() as receiver:
        world.collect("--archive", "archive", "--forward", receiver.address)
        world.wait(3 * HOUR)
        world.collect("--forward", receiver.address)
    lines = world.run("status", *world.common, "--prometheus").text.splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    steps = world.now // 300_000
    series = {name: f"_x{steps - 6} {float(value)}x6" for name, value in samples}
    assert_firing(tmp_path, series, "5m", steps * 300, ["UsereventsStalled"])


def test_the_rules_use_metrics_that_exist(world):
    with socket.socket() as index:  # it refuses connections, as a mistyped one would
        index.bind(("127.0.0.1", 0))
        world.spread(1, over=HOUR)
        world.collect("--heal", f"http://127.0.0.1:{index.getsockname()[1]}/rsa-*")
    metrics = world.run("status", *world.common, "--prometheus")
    subprocess.run(["promtool", "check", "metrics"], input=metrics.out, check=True)
    for name in set(re.findall(r"userevents_\w+", RULES.read_text())):
        assert f"# TYPE {name} " in metrics.text
