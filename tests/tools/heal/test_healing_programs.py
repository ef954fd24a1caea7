"""`--heal` as users run it: through the commands, and with real shippers and servers."""

import json
import shutil
import threading
import time

import pytest
import trustme
from support.examples import DIRECTORY as EXAMPLES
from support.index_gateway import Gateway
from support.mock_index import MockIndex
from support.network import serve_https
from support.shippers import RealShipper, free_port, running
from support.world import World, wait_until

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytest_plugins = ["support.index_fixtures"]


def index_status(world):
    return world.run("status", *world.common, "--json").json["logs"][0]["index"]


def wait_calmly_until(condition, what):
    """Each look refreshes the index or starts a process, which takes from the work waited for."""

    def look():
        time.sleep(2)
        return condition()

    wait_until(look, what, 900)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--heal", "http://127.0.0.1:1/rsa-*", "--archive", "events"], "cannot be combined"),
        (["--heal", "127.0.0.1:1/rsa-*"], "Give the URL"),
        (["--heal", "http://127.0.0.1:1"], "Give the URL"),
        (["--heal", "https://a:pa55@127.0.0.1:1/rsa-*"], "must not hold a password"),
    ],
)
def test_bad_usage(world, options, message):
    said = world.collect(*options, code=2).err
    assert message in said and "pa55" not in said
    assert not (world.home / "events").exists()


@pytest.mark.parametrize("program", ["fluent-input-userevents", "vector-exec-userevents"])
def test_an_adapter_collects_though_the_index_refuses_it(world, program):
    stored, secret = world.spread(5, over=HOUR), "healer:a-long-secret"
    with Gateway() as gateway, (world.home / "out").open("w+b") as out:
        gateway.meddle = lambda *_: (401, json.dumps({"error": f"no {secret} here"}).encode())
        options = ["--heal", f"{gateway.url}/rsa-*", *(["--once"] if "vector" in program else [])]
        env = {"USEREVENTS_AGAINST_CREDENTIALS": secret}
        said = world.run(*world.common, *options, program=program, env=env, stdout=out).err
        out.seek(0)
        assert [json.loads(line)["eventId"] for line in out] == stored
    assert "HTTP 401" in said and "HTTP 401" in world.run("status", *world.common).text
    kept = b"".join(path.read_bytes() for path in world.directory.iterdir())
    assert b"a-long-secret" not in kept + said.encode()
    assert index_status(world)["complete_until"] is None
    metrics = world.run("status", *world.common, "--prometheus").text
    assert 'userevents_index_complete_timestamp_seconds{log="user",tenant="acme"} 0.0' in metrics


def test_polls_go_on_while_the_index_hangs(live):
    released = threading.Event()
    live.collect()  # A new checkpoint would first wait to be rebuilt from the index.
    with Gateway() as gateway:
        gateway.meddle = lambda *_: (503, b"{}") if released.wait(120) else None
        options = ["--follow", "--interval", "0.1s", "--heal", f"{gateway.url}/rsa-*"]
        collector = live.start("collect", *live.common, *options)
        wait_until(lambda: gateway.bodies, "a question")
        for _ in range(2):
            (new,) = live.add([live.now - MINUTE])
            assert json.loads(collector.stdout.readline())["eventId"] == new
        assert len(gateway.bodies) == 1  # still the same question
        collector.terminate()
        assert collector.wait(30) == 0
        released.set()


@pytest.mark.slow
@pytest.mark.xdist_group("elasticsearch")
def test_elasticsearch_with_tls_and_the_least_privileges(live, elasticsearch):
    def grant(pattern):
        role = {"indices": [{"names": [pattern], "privileges": ["read"]}]}
        elasticsearch.add_user("healer", "pa55word", role)

    def collect():
        url = f"{elasticsearch.url}/mended-*"
        options = ["--heal", url, "--heal-interval", "1ms", "--ca-file", elasticsearch.ca_file]
        return live.collect(*options, "--against-credentials-file", "secret")

    (live.home / "secret").write_text("healer:pa55word\n")
    grant("mended-*")
    live.spread(20, over=HOUR)
    records = live.collect().records
    elasticsearch.index("mended-1", records[3:])
    assert [collect().records for _ in range(3)] == [[], [], records[:3]]
    assert index_status(live)["lacking"] == 3
    elasticsearch.index("mended-1", records[:3])
    assert collect().records == [] and index_status(live)["lacking"] == 0

    grant("other-*")  # a search now finds no index, as if it had been deleted
    for result in [collect() for _ in range(3)]:
        assert result.records == [] and "lacks the privilege `read`" in result.err


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.xdist_group("opensearch")
@pytest.mark.parametrize(("name", "route"), [("fluentd", "forward"), ("fluent-bit", "exec")])
def test_sixty_thousand_events_with_a_quarter_lost_and_then_a_day_deleted(
    live, opensearch, name, route
):
    """The shipper is told that every document was stored. Nobody types a command."""
    opensearch.call("DELETE", "rsa-*")
    opensearch.call("PUT", "_index_template/rsa", (EXAMPLES / "index-template.json").read_bytes())
    stored = live.spread(60_000, over=3 * DAY)
    doomed = set(stored[::4])

    def lose_a_quarter(path, body):
        if "_bulk" not in path:
            return None
        lines, kept = body.splitlines(keepends=True), []
        for action, document in zip(lines[::2], lines[1::2], strict=True):
            id_ = json.loads(action)["index"]["_id"]
            if id_ in doomed:
                doomed.remove(id_)
            else:
                kept += [action, document]
        if kept:
            status, answer = opensearch.request("POST", path[1:], b"".join(kept))
            if status != 200 or json.loads(answer)["errors"]:
                return 503, b"{}"
        items = [{"index": {"status": 201}}] * (len(lines) // 2)
        return 200, json.dumps({"errors": False, "items": items}).encode()

    def is_proved_since(at):
        proof = index_status(live)
        return not proof["lacking"] and (proof["complete_until"] or "") >= format_time(at)

    def wait_until_healed():
        wait_calmly_until(lambda: opensearch.count("rsa-*") == len(stored), "every document")
        healed_at = live.now
        wait_calmly_until(lambda: is_proved_since(healed_at), "the proof")
        assert opensearch.count("rsa-*") == 60_000

    with Gateway(opensearch) as gateway:
        gateway.meddle = lose_a_quarter
        options = [*live.common, "--interval", "1s", "--since", "5d"]
        options += ["--forward", f"127.0.0.1:{free_port()}"] if route == "forward" else []
        heal = ["--heal", f"{opensearch.url}/rsa-*", "--heal-interval", "20s"]
        destination = ["--destination", "opensearch", "--destination-url", gateway.url]
        with RealShipper(
            name, live, *options, *destination, *(heal if route == "exec" else [])
        ) as host:
            host.skip_without_plugin("opensearch")
            host.start()
            if route == "forward":
                with (live.home / "collector.log").open("wb") as log:
                    live.start("collect", "--follow", *options, *heal, stderr=log)
            wait_until_healed()
            assert not doomed and live.state.counters.resent >= 15_000

            day = format_time(live.now - DAY)[:10].replace("-", ".")
            opensearch.call("DELETE", f"rsa-raw-{day}")
            assert opensearch.count("rsa-*") < 45_000
            wait_until_healed()
    live.run("verify", *live.common, "--against", f"{opensearch.url}/rsa-*")


def test_check_names_refused_credentials(world):
    with Gateway() as gateway:
        gateway.meddle = lambda *_: (401, b'{"error": "unknown user"}')
        heal = "--heal", f"{gateway.url}/rsa-*"
        last = world.run("check", *world.common, *heal, code=2).text.splitlines()[-1]
    assert last.startswith("FAIL heal") and "unknown user" in last


def test_check_tells_an_index_of_events_from_none(world, index):
    heal = "--heal", f"{index.url}/checked-*"
    assert "\nwarn heal" in world.run("check", *world.common, *heal).text
    index.bulk([{"index": {"_index": "checked-1"}}, {"eventId": "4360826929760658162"}])
    assert "\nok   heal" in world.run("check", *world.common, *heal).text
    index.call("DELETE", "checked-1")


@pytest.mark.parametrize(
    "given", ["elastic:a-long-secret", "elastic:a/a-long-secret", "ApiKey a-long-secret"]
)
@pytest.mark.parametrize("by_variable", [False, True])
def test_credentials_in_place_of_their_file_are_never_shown_or_stored(world, given, by_variable):
    world.spread(2, over=HOUR)
    world.collect()
    env = {"USEREVENTS_AGAINST_CREDENTIALS_FILE": given} if by_variable else {}
    options = [] if by_variable else ["--against-credentials-file", given]
    with MockIndex() as index:
        url, shown = f"{index.url}/rsa-*", ""
        for command in (["collect", "--heal"], ["check", "--heal"], ["verify", "--against"]):
            result = world.run(*command, url, *world.common, *options, "-v", env=env, code=2)
            shown += result.text + result.all_err
    assert "--against-credentials-file" in shown or "CREDENTIALS_FILE" in shown
    shown += world.run("status", *world.common, "--json").text
    kept = b"".join(path.read_bytes() for path in world.directory.iterdir())
    assert b"a-long-secret" not in shown.encode() + kept


@pytest.fixture
def plain(tmp_path):
    """Like `live`, but on plain HTTP, so that a process does not already trust the tests' CA."""
    with World(tmp_path, Clock()) as world:
        yield world


def test_a_running_collector_takes_up_a_renewed_ca_and_password(plain):
    ca_file, password = plain.home / "index-ca.pem", plain.home / "password"
    plain.spread(2, over=HOUR)
    index = MockIndex()
    index.add("rsa-1", plain.collect().records)
    gateway = Gateway(index)
    serve_https(gateway, plain.home / "right-ca.pem")
    trustme.CA().cert_pem.write_to_path(ca_file)
    password.write_text("a:old")
    options = ["--heal", f"{gateway.url}/rsa-*", "--heal-interval", "0.1s", "--interval", "0.1s"]
    options += ["--ca-file", ca_file, "--against-credentials-file", password]
    with gateway:
        collector = plain.start("collect", "--follow", *plain.common, *options)
        assert any(b"is not trusted" in line for line in collector.stderr)
        (plain.home / "right-ca.pem").replace(ca_file)
        wait_until(lambda: "Basic YTpvbGQ=" in gateway.credentials, "the old password")
        password.write_text("a:new")
        wait_until(lambda: "Basic YTpuZXc=" in gateway.credentials, "the new password")


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.xdist_group("secure_opensearch")
@pytest.mark.parametrize("name", ["fluent-bit", "fluentd", "vector"])
def test_a_shipper_needs_no_more_than_the_shipped_role(live, request, name):
    if not shutil.which(name):
        pytest.skip(f"{name} is not on PATH")
    server, password = request.getfixturevalue("secure_opensearch"), "Tr0ub4dor-horse-staple"
    roles = json.loads((EXAMPLES / "opensearch-roles.json").read_text())
    server.add_user("shipper", password, roles["rsa_shipper"])
    server.call("DELETE", "rsa-*")
    server.call("PUT", "_index_template/rsa", (EXAMPLES / "index-template.json").read_bytes())
    stored = live.spread(50, over=HOUR)
    destination = ["opensearch", "--destination-url", server.url, "--destination-user", "shipper"]
    destination += ["--destination-ca-file", server.ca_file]
    env = {"USEREVENTS_DESTINATION_PASSWORD": password}
    with running(live, name, "exec", "ecs", destination, env):
        wait_calmly_until(lambda: server.count("rsa-*") == len(stored), "every document")
