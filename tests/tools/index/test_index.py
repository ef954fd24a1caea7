"""`verify --against URL`: the mock index, the real servers, and replies that they cannot stage."""

import base64
import json
import threading

import pytest
from support.examples import DIRECTORY as EXAMPLES
from support.index_gateway import Gateway
from support.mock_index import MockIndex
from support.network import serve_https
from support.world import wait_until

from fluent_input_userevents.times import DAY, HOUR, format_time
from fluent_input_userevents.tools.index import scroll

pytest_plugins = ["support.index_fixtures"]


def against(world, url, *options, **how):
    return world.run("verify", *world.common, "--against", url, "--json", *options, **how)


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_an_index_is_paged_and_limited_to_the_range(world, index, format, monkeypatch):
    monkeypatch.setattr(scroll, "HITS_PER_PAGE", 70)
    world.spread(100, over=HOUR, ago=3 * DAY)
    world.spread(100, over=20 * HOUR)
    records = world.run("export", *world.common, "--since", "4d", "--format", format).records
    index.index(f"paged-{format}-1", records[:150] + records[153:])
    index.index(f"paged-{format}-2", records[-2:])
    report = against(world, f"{index.url}/paged-{format}-*", code=1).json
    assert [report[name] for name in ("missing", "repeated", "not_at_rsa")] == [3, 2, 0]
    assert index.open_scrolls() == 0


def test_an_index_that_is_dated_by_arrival(world, index):
    world.spread(50, over=HOUR, ago=3 * DAY)
    records = world.run("export", *world.common, "--since", "4d").records
    arrived = format_time(world.now - HOUR)
    index.index("arrival", [{"@timestamp": arrived, "message": json.dumps(r)} for r in records])
    url = f"{index.url}/arrival"
    assert against(world, url, "--since", "4d", "--until", "2d").json["missing"] == 0


def test_an_index_that_is_absent_or_has_no_ids(world, index):
    index.index("foreign", [{"level": "info"}])
    for name, message in (("absent", "no such index"), ("no-*", "No index"), ("foreign", "level")):
        assert message in against(world, f"{index.url}/{name}", code=2).err


def test_indices_that_keep_the_id_and_the_time_in_different_places(world, index):
    world.spread(150, over=HOUR, ago=3 * DAY)
    raw, ecs = (
        world.run("export", *world.common, "--since", "4d", "--format", format).records
        for format in ("raw", "ecs")
    )
    arrived, in_a_wrong_zone = format_time(world.now), format_time(world.now - 3 * DAY - 9 * HOUR)
    index.index("moved-1", raw[:30])
    index.index("moved-2", ecs[30:60])
    index.index("moved-3", [{"timestamp": arrived, "log": json.dumps(r)} for r in raw[60:90]])
    index.call("PUT", "moved-4", {"mappings": {"dynamic": False}})
    index.index("moved-4", [{"old": {"EventID": r["eventId"]}} for r in raw[90:120]])
    index.index("moved-5", [{**r, "timestamp": in_a_wrong_zone} for r in raw[120:147]])
    index.index("moved-5", [{"level": "info"}] * 7)
    url = f"{index.url}/moved-*"
    result = against(world, url, "--since", "74h", "--until", "2d", code=1)
    assert result.json["missing"] == 3 and "7 hits hold no event id" in result.err


def test_a_closed_index_is_named_unless_it_cannot_matter(world, index):
    world.spread(20, over=HOUR)
    records = world.run("export", *world.common).records
    url = f"{index.url}/shut-*"
    for name, some in (("2001.01.01", records[:1]), ("a", records[:10]), ("b", records[10:])):
        index.index(f"shut-{name}", some)
    index.call("POST", "shut-2001.01.01,shut-b/_close")
    result = against(world, url, "--repair", code=2)
    assert "The index shut-b is closed" in result.err and result.out == b""
    assert against(world, f"{url},-shut-b", code=1).json["missing"] == 10
    index.index("shut-a", records[10:])
    assert against(world, url).json["missing"] == 0


@pytest.mark.parametrize(("pattern", "named"), [("veiled", "behind-"), ("veil*", "behind-n is")])
def test_a_closed_index_behind_an_alias_is_named(world, index, pattern, named):
    world.spread(20, over=HOUR)
    records = world.run("export", *world.common).records
    # The server names only one closed index, which may be one that is too old to matter.
    old = [f"behind-{name}-2001.01.01" for name in "amz"]
    for name, some in (
        *((name, records[:1]) for name in old),
        ("behind-b", records[:10]),
        ("behind-n", records[10:]),
    ):
        index.call("PUT", name, {"aliases": {"veiled": {}}})
        index.index(name, some)
    index.call("POST", f"{','.join(old)},behind-n/_close")
    try:
        result = against(world, f"{index.url}/{pattern}", code=2)
        assert result.out == b"" and "is closed" in result.err
        assert f"The index {named}" in result.err
    finally:
        index.call("DELETE", "behind-*?expand_wildcards=all")


def test_an_event_is_not_proved_by_another_logs_with_the_same_id(world, index):
    for log in ("user", "admin"):
        world.add([world.now - HOUR], log, eventId=4360826929760658162)
    index.index("shared", world.run("export", *world.common, "--log", "admin").records)
    logs = against(world, f"{index.url}/shared", "--log", "user,admin", code=1).json["logs"]
    assert {log["log"]: log["missing"] for log in logs} == {"user": 1, "admin": 0}


@pytest.mark.integration
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xdist_group(name))
        for name in ("opensearch", "opensearch3", "elasticsearch")
    ],
)
def test_a_pattern_with_more_shards_than_may_be_scrolled_at_once(world, request, name):
    server, limit = request.getfixturevalue(name), "search.max_open_scroll_context"
    world.spread(12, over=HOUR)
    for number, record in enumerate(world.run("export", *world.common).records[1:]):
        server.index(f"many-{number}", [record])
    options, env = [], {}
    if name == "elasticsearch":
        options = ["--ca-file", server.ca_file]
        env = {"USEREVENTS_AGAINST_CREDENTIALS": f"{server.user}:{server.password}"}
    server.call("PUT", "_cluster/settings", {"persistent": {limit: 3}})
    try:
        report = against(world, f"{server.url}/many-*", *options, env=env, code=1).json
    finally:
        server.call("PUT", "_cluster/settings", {"persistent": {limit: None}})
        server.call("DELETE", "many-*")
    assert report["missing"] == 1 and server.open_scrolls() == 0


@pytest.mark.integration
@pytest.mark.xdist_group("secure_opensearch")
def test_opensearchs_security_plugin_with_the_shipped_roles(world, secure_opensearch):
    server, password = secure_opensearch, "Tr0ub4dor-horse-staple"
    roles = json.loads((EXAMPLES / "opensearch-roles.json").read_text())
    reader = roles["rsa_reader"]
    narrow = json.loads(json.dumps(reader).replace("rsa-*", "rsa-raw-a"))
    unscrolling = {"index_permissions": reader["index_permissions"]}
    for user, role in {**roles, "narrow": narrow, "unscrolling": unscrolling}.items():
        server.add_user(user, password, role)
    server.call("DELETE", "rsa-*")
    server.call("PUT", "_index_template/rsa", (EXAMPLES / "index-template.json").read_bytes())
    url = f"{server.url}/rsa-*"

    def ship(name, records):
        with server.signed_in_as("rsa_shipper", password):
            lines = ([{"index": {"_index": name, "_id": r["eventId"]}}, r] for r in records)
            server.bulk((line for pair in lines for line in pair), refresh=False)
        server.count("rsa-*")

    def run(user, *arguments, code=0):
        env = {"USEREVENTS_AGAINST_CREDENTIALS": f"{user}:{password}"}
        trust = "--ca-file", server.ca_file
        return world.run(*arguments, *world.common, *trust, env=env, code=code)

    def heal(user):
        world.wait(HOUR)
        return run(user, "collect", "--heal", url)

    world.spread(20, over=HOUR)
    records = world.collect().records
    ship("rsa-raw-a", records[:10])
    ship("rsa-raw-b", records[10:17])
    for narrows in (False, True):
        server.set_do_not_fail_on_forbidden(narrows)
        assert run("rsa_reader", "verify", "--against", url, "--json", code=1).json["missing"] == 3
        reason = "do_not_fail_on_forbidden" if narrows else "Grant the privilege `read`"
        assert reason in run("narrow", "verify", "--against", url, code=2).err
        for result in [heal("narrow") for _ in range(3)]:
            assert result.records == [] and reason in result.err
    assert [heal("rsa_reader").records for _ in range(3)] == [[], [], records[17:]]
    server.call("POST", "rsa-raw-b/_close")
    assert "rsa-raw-b is closed" in run("rsa_reader", "verify", "--against", url, code=2).err
    assert server.open_scrolls() == 0
    assert "read/scroll*" in run("unscrolling", "verify", "--against", url, code=2).err
    server.call("DELETE", "rsa-*?expand_wildcards=all")


def test_the_two_templates_differ_only_in_what_opensearch_does_not_know():
    opensearch, elasticsearch = (
        json.loads((EXAMPLES / f"index-template{suffix}.json").read_text())
        for suffix in ("", "-elasticsearch")
    )
    assert elasticsearch["template"]["mappings"].pop("subobjects") is False
    assert elasticsearch == opensearch


def test_a_low_result_window_is_named_and_costs_only_time(world, index):
    world.spread(50, over=HOUR)
    records = world.run("export", *world.common).records
    index.call("PUT", "window-1", {"settings": {"max_result_window": 10}})
    index.index("window-1", records[:40])
    index.index("window-2", records[40:47])
    for pattern, missing in (("window-1", 10), ("window-*", 3)):
        result = against(world, f"{index.url}/{pattern}", code=1)
        assert result.json["missing"] == missing and "index.max_result_window" in result.err


@pytest.mark.slow
@pytest.mark.xdist_group("elasticsearch")
def test_elasticsearch_with_tls_and_the_least_privileges(world, elasticsearch):
    world.spread(20, over=HOUR)
    records = world.run("export", *world.common).records
    elasticsearch.index("guarded-a", records[:10])
    elasticsearch.index("guarded-b", records[10:17])

    def reading(pattern):
        return {"indices": [{"names": [pattern], "privileges": ["read"]}]}

    def verify(secret, code, pattern="guarded-*"):
        url, env = f"{elasticsearch.url}/{pattern}", {"USEREVENTS_AGAINST_CREDENTIALS": secret}
        return against(world, url, "--ca-file", elasticsearch.ca_file, env=env, code=code)

    for user, pattern in (("all", "guarded-*"), ("part", "guarded-a"), ("none", "other")):
        elasticsearch.add_user(user, "pa55word", reading(pattern))
    key = elasticsearch.api_key(reading("guarded-*"))
    id_and_key = base64.b64decode(key).decode()
    for secret in ("all:pa55word", key, id_and_key, f"ApiKey {id_and_key}"):
        assert verify(secret, 1).json["missing"] == 3
    assert "unable to authenticate user [all]" in verify("all:wrong", 2).err
    assert "missing authentication credentials" in verify("", 2).err
    for user in ("part", "none"):
        assert "lacks the privilege `read` on guarded-*" in verify(f"{user}:pa55word", 2).err
    assert "is unauthorized for user [none]" in verify("none:pa55word", 2, "guarded-a").err
    elasticsearch.call("POST", "guarded-b/_close")
    assert "The index guarded-b is closed" in verify(key, 2).err


@pytest.fixture
def scripted(tmp_path):
    """A server on HTTPS that answers each page of a scroll with the next of its `pages`."""

    def answer(path, body):
        if b'"aggs"' in body:
            names = {"buckets": [{"key": "rsa", "doc_count": 4}]}
            return 200, json.dumps({"hits": {}, "aggregations": {"names": names}}).encode()
        is_search = b'"size"' in body or b'"scroll":' in body
        status, page = server.pages.pop(0) if is_search and server.pages else (404, {})
        return status, json.dumps(page).encode()

    server = Gateway()
    server.meddle, server.ca_file = answer, tmp_path / "index-ca.pem"
    serve_https(server, server.ca_file)
    with server:
        yield server


def page(held, total, **more):
    hits = [{"_source": {"eventId": each}} for each in held]
    return 200, {"_scroll_id": "s", "hits": {"total": {"value": total}, "hits": hits}, **more}


@pytest.mark.parametrize(
    "second",
    [
        page([], 4, _shards={"total": 2, "successful": 1, "failed": 1}),
        page([], 2, timed_out=True),
        page([], 4),
        (404, {"error": {"reason": "No search context found"}}),
        (503, {}),
    ],
)
def test_a_partial_answer_is_an_error_and_never_missing(world, scripted, second):
    stored = world.spread(4, over=HOUR)
    scripted.pages = [page(stored[:2], 4), second]
    result = against(
        world, f"{scripted.url}/rsa", "--repair", "--ca-file", scripted.ca_file, code=4
    )
    assert result.out == b"" and not world.directory.exists()
    assert scripted.bodies[-1] == b'{"scroll_id":["s"]}'


def test_a_server_that_does_not_aggregate_is_read_all_the_same(world):
    world.spread(4, over=HOUR)
    with MockIndex() as index, Gateway(index) as server:
        index.index("rsa", world.run("export", *world.common).records[1:])

        def without_aggregations(path, body):
            if b'"aggs"' in body:
                plain = json.dumps({"size": 0}).encode()
                return index.request("POST", path[1:], plain)
            return None

        server.meddle = without_aggregations
        assert against(world, f"{server.url}/rsa", code=1).json["missing"] == 1


def test_a_scroll_whose_first_page_is_partial_is_freed(world, scripted):
    scripted.pages = [page([], 4, _shards={"total": 2, "successful": 1, "failed": 1})]
    against(world, f"{scripted.url}/rsa", "--ca-file", scripted.ca_file, code=4)
    assert scripted.bodies[-1] == b'{"scroll_id":["s"]}'


@pytest.mark.parametrize(
    "answer",
    [{"hits": []}, {"hits": {"hits": [1]}, "fields": []}, {"hits": {"total": "1"}}, [], {}],
)
def test_another_kind_of_server_is_refused(world, answer):
    world.spread(2, over=HOUR)
    with Gateway() as server:
        server.meddle = lambda *_: (200, json.dumps(answer).encode())
        url = f"{server.url}/rsa"
        assert "OpenSearch or Elasticsearch" in against(world, url, code=2).err
        checked = world.run("check", *world.common, "--heal", url, code=2)
        assert "OpenSearch or Elasticsearch" in checked.text


@pytest.mark.parametrize(
    ("secret", "sent"),
    [("a:pa55", "Basic YTpwYTU1"), ("a2V5", "ApiKey a2V5"), ("ApiKey a:pa55", "ApiKey YTpwYTU1")],
)
def test_credentials_come_from_a_file_or_a_variable(world, scripted, secret, sent):
    stored = world.spread(4, over=HOUR)
    (world.home / "secret").write_bytes(f"{secret}\r\n".encode("utf-16"))
    trust = ["--ca-file", scripted.ca_file, "-v"]
    for options, env in (
        (["--against-credentials-file", "secret"], {}),
        ([], {"USEREVENTS_AGAINST_CREDENTIALS": secret}),
    ):
        scripted.pages = [page(stored, 4), page([], 4)]
        assert secret not in against(world, f"{scripted.url}/rsa", *trust, *options, env=env).err
    assert scripted.credentials == {sent}
    scripted.pages = [(401, {"error": {"reason": f"refused {sent}"}})]
    said = against(world, f"{scripted.url}/rsa", *trust, env=env, code=2).err
    assert "--against-credentials-file" in said and "refused" in said and sent not in said


@pytest.mark.parametrize(("how", "code"), [("signal", 130), ("time limit", 1)])
def test_a_signal_or_the_time_limit_ends_the_wait_for_a_silent_index(live, scripted, how, code):
    released = threading.Event()
    scripted.meddle = lambda *_: (503, b"{}") if released.wait(120) else None
    options = ["--against", f"{scripted.url}/rsa", "--ca-file", scripted.ca_file]
    options += ["--time-limit", "1s"] if how == "time limit" else []
    verify = live.start("verify", *live.common, *options)
    if how == "signal":
        wait_until(lambda: scripted.bodies, "a query")
        verify.terminate()
    out, err = verify.communicate(timeout=60)
    released.set()
    assert (verify.returncode, out) == (code, b"") and b"Stopped before the end" in err
