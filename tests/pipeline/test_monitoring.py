"""`--metrics`, and the alert rules in the real promtool."""

import shutil
import socket
import subprocess
from contextlib import suppress
from urllib.error import HTTPError, URLError
from urllib.request import urlopen

import pytest
import yaml
from support.faults import answer
from support.hosts import free_port
from support.world import REPOSITORY, wait_until

from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.outputs.address import parse_listener
from fluent_input_userevents.pipeline.monitoring import serve
from fluent_input_userevents.times import HOUR

RULES = REPOSITORY / "conf-examples/prometheus-alerts.yaml"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not on PATH")


def get(port, path):
    with suppress(URLError), urlopen(f"http://127.0.0.1:{port}{path}", timeout=10) as reply:
        return reply.read().decode()
    return ""


@pytest.mark.parametrize(
    ("program", "words"), [("userevents", ["collect", "--follow"]), ("vector-exec-userevents", [])]
)
def test_metrics_and_health_through_an_outage(live, program, words):
    live.spread(5, over=HOUR)
    port = free_port()
    options = [*live.common, "--metrics", port, "--interval", "0.05s"]
    process = live.start(*words, *options, program=program)
    assert all(process.stdout.readline() for _ in range(5))
    delivered = 'userevents_delivered_events_total{log="user",tenant="acme"} 5.0'
    wait_until(lambda: delivered in get(port, "/metrics"), "the metrics")
    live.tenant.fault_for = lambda request: answer(403, b"{}")
    refused = 'userevents_credentials_refused{log="user",tenant="acme"} 1.0'
    wait_until(lambda: refused in get(port, "/metrics"), "the refusal")
    assert 'status="403"' in get(port, "/metrics")
    assert (get(port, "/healthz"), get(port, "/other")) == ("ok\n", "")


def test_only_a_thread_that_hangs_is_unhealthy(world):
    lifetime, port = Lifetime(world.clock), free_port()
    with serve(parse_listener(str(port)), world.directory, [], lifetime):
        lifetime.check()
        world.wait(HOUR)
        with pytest.raises(HTTPError, match="503"):
            urlopen(f"http://127.0.0.1:{port}/healthz")
        lifetime.check()
        assert get(port, "/healthz") == "ok\n"


def test_mistakes_with_the_option(live):
    assert "--follow" in live.collect("--metrics", "9464", code=2).err
    assert "Write 9464" in live.collect("--follow", "--metrics", "localhost", code=2).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another port" in live.collect("--follow", "--metrics", port, code=2).err


@needs_promtool
def test_promtool_accepts_the_metrics_and_they_are_the_ones_in_the_rules(live):
    live.collect()
    metrics = live.run("status", *live.common, "--prometheus")
    subprocess.run(["promtool", "check", "metrics"], input=metrics.out, check=True)
    used = {word.strip("()") for word in RULES.read_text().replace("(", " ").split()}
    for name in (word.partition("[")[0] for word in used if word.startswith("userevents_")):
        assert f"\n{name}{{" in metrics.text


DAY = 86_400
NOW = 50 * DAY  # promtool's clock starts at 0, and steps by five minutes here
HEALTHY = {
    "last_success_timestamp_seconds": "0+300x14400",
    "position_timestamp_seconds": "0+300x14400",
    "retention_seconds": f"{40 * DAY}x14400",
    "credentials_refused": "0x14400",
    "open_gaps": "0x14400",
}
CASES = {
    "healthy": ({}, []),
    "a long first catch-up": (
        {
            "last_success_timestamp_seconds": "0x14400",
            "position_timestamp_seconds": f"0x14380 {10 * DAY}+{DAY}x19",
        },
        [],
    ),
    "stalled": (
        {
            "last_success_timestamp_seconds": f"{NOW - 3600}x14400",
            "position_timestamp_seconds": f"{NOW - 3600}x14400",
        },
        ["UsereventsStalled"],
    ),
    "refused": ({"credentials_refused": "1x14400"}, ["UsereventsCredentialsRefused"]),
    "a passing gap": ({"open_gaps": "0x14390 1x9"}, []),
    "a gap": ({"open_gaps": "2x14400"}, ["UsereventsGap"]),
    "a slow backlog": (
        {"position_timestamp_seconds": f"{14 * DAY}+1x14400"},
        ["UsereventsBacklogNearsRetention"],
    ),
}


@needs_promtool
@pytest.mark.parametrize("case", CASES)
def test_each_alert_fires_for_its_cause_alone(tmp_path, case):
    changes, firing = CASES[case]
    labels = '{tenant="acme",log="user"}'
    series = [
        {"series": f"userevents_{name}{labels}", "values": values}
        for name, values in {**HEALTHY, **changes}.items()
    ]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{NOW}s",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing],
    }
    test = {"interval": "5m", "input_series": series, "promql_expr_test": [check]}
    suite = {"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": [test]}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump(suite))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yaml"], check=True)
