"""`verify --against URL`: the real servers, and a stand-in for failures that they cannot stage."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support.network import serve_https

from fluent_input_userevents.times import DAY, HOUR, format_time

pytestmark = pytest.mark.xdist_group("opensearch")


def against(live, url, *options, **how):
    return live.run("verify", *live.common, "--against", url, "--json", *options, **how)


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_an_index_is_paged_and_limited_to_the_range(live, opensearch, format):
    live.spread(100, over=HOUR, ago=3 * DAY)
    live.spread(11_000 if format == "raw" else 100, over=20 * HOUR)
    records = live.run("export", *live.common, "--since", "4d", "--format", format).records
    opensearch.index(f"paged-{format}-1", records[:150] + records[153:])
    opensearch.index(f"paged-{format}-2", records[-2:])
    report = against(live, f"{opensearch.url}/paged-{format}-*", code=1).json
    assert [report[name] for name in ("missing", "repeated", "not_at_rsa")] == [3, 2, 0]
    assert (
        opensearch.call("GET", "_nodes/stats/indices/search")["nodes"].popitem()[1]["indices"][
            "search"
        ]["scroll_current"]
        == 0
    )


def test_an_index_that_is_dated_by_arrival(live, opensearch):
    live.spread(50, over=HOUR, ago=3 * DAY)
    records = live.run("export", *live.common, "--since", "4d").records
    arrived = format_time(live.now - HOUR)
    opensearch.index(
        "arrival", [{"@timestamp": arrived, "message": json.dumps(r)} for r in records]
    )
    url = f"{opensearch.url}/arrival"
    assert against(live, url, "--since", "4d", "--until", "2d").json["missing"] == 0


def test_an_index_that_is_absent_or_has_no_ids(live, opensearch):
    opensearch.index("foreign", [{"level": "info"}])
    for name, message in (("absent", "no such index"), ("no-*", "No index"), ("foreign", "level")):
        assert message in against(live, f"{opensearch.url}/{name}", code=2).err


def test_indices_that_keep_the_id_and_the_time_in_different_places(live, opensearch):
    live.spread(150, over=HOUR, ago=3 * DAY)
    raw, ecs = (
        live.run("export", *live.common, "--since", "4d", "--format", format).records
        for format in ("raw", "ecs")
    )
    arrived, in_a_wrong_zone = format_time(live.now), format_time(live.now - 3 * DAY - 9 * HOUR)
    opensearch.index("moved-1", raw[:30])
    opensearch.index("moved-2", ecs[30:60])
    opensearch.index("moved-3", [{"timestamp": arrived, "log": json.dumps(r)} for r in raw[60:90]])
    opensearch.call("PUT", "moved-4", {"mappings": {"dynamic": False}})
    opensearch.index("moved-4", [{"old": {"EventID": r["eventId"]}} for r in raw[90:120]])
    opensearch.index("moved-5", [{**r, "timestamp": in_a_wrong_zone} for r in raw[120:147]])
    opensearch.index("moved-5", [{"level": "info"}] * 7)
    url = f"{opensearch.url}/moved-*"
    result = against(live, url, "--since", "74h", "--until", "2d", code=1)
    assert result.json["missing"] == 3 and "7 hits hold no event id" in result.err


def test_a_closed_index_is_named_unless_it_cannot_matter(live, opensearch):
    live.spread(20, over=HOUR)
    records = live.run("export", *live.common).records
    url = f"{opensearch.url}/shut-*"
    for name, some in (("2001.01.01", records[:1]), ("a", records[:10]), ("b", records[10:])):
        opensearch.index(f"shut-{name}", some)
    opensearch.call("POST", "shut-2001.01.01,shut-b/_close")
    result = against(live, url, "--repair", code=2)
    assert "The index shut-b is closed" in result.err and result.out == b""
    assert against(live, f"{url},-shut-b", code=1).json["missing"] == 10
    opensearch.index("shut-a", records[10:])
    assert against(live, url).json["missing"] == 0


def test_a_low_result_window_is_named_and_costs_only_time(live, opensearch):
    live.spread(50, over=HOUR)
    records = live.run("export", *live.common).records
    opensearch.call("PUT", "window-1", {"settings": {"max_result_window": 10}})
    opensearch.index("window-1", records[:40])
    opensearch.index("window-2", records[40:47])
    for pattern, missing in (("window-1", 10), ("window-*", 3)):
        result = against(live, f"{opensearch.url}/{pattern}", code=1)
        assert result.json["missing"] == missing and "index.max_result_window" in result.err


@pytest.mark.slow
@pytest.mark.xdist_group("elasticsearch")
def test_elasticsearch_with_tls_and_the_least_privileges(live, elasticsearch):
    live.spread(20, over=HOUR)
    records = live.run("export", *live.common).records
    elasticsearch.index("guarded-a", records[:10])
    elasticsearch.index("guarded-b", records[10:17])

    def reading(pattern):
        return {"indices": [{"names": [pattern], "privileges": ["read"]}]}

    def verify(secret, code, pattern="guarded-*"):
        url, env = f"{elasticsearch.url}/{pattern}", {"USEREVENTS_AGAINST_CREDENTIALS": secret}
        return against(live, url, "--ca-file", elasticsearch.ca_file, env=env, code=code)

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
def stand_in(live):
    """Over HTTPS. It serves `pages` in turn, and notes each request's credentials."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.credentials.add(self.headers.get("Authorization"))
            is_search = self.command == "POST"
            status, page = server.pages.pop(0) if is_search and server.pages else (404, {})
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(page).encode())

        do_GET = do_DELETE = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        serve_https(server, live.home / "index-ca.pem")
        server.credentials, server.url = set(), f"https://127.0.0.1:{server.server_port}/rsa"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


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
def test_a_partial_answer_is_an_error_and_never_missing(live, stand_in, second):
    stored = live.spread(4, over=HOUR)
    stand_in.pages = [page(stored[:2], 4), second]
    result = against(live, stand_in.url, "--repair", code=4)
    assert result.out == b"" and not live.directory.exists()


@pytest.mark.parametrize(
    ("secret", "sent"),
    [("a:pa55", "Basic YTpwYTU1"), ("a2V5", "ApiKey a2V5"), ("ApiKey a:pa55", "ApiKey YTpwYTU1")],
)
def test_credentials_come_from_a_file_or_a_variable(live, stand_in, secret, sent):
    stored = live.spread(4, over=HOUR)
    (live.home / "secret").write_bytes(f"{secret}\r\n".encode("utf-16"))
    trust = ["--ca-file", live.home / "index-ca.pem", "-v"]
    for options, env in (
        (["--against-credentials-file", "secret"], {"SSL_CERT_FILE": ""}),
        ([], {"USEREVENTS_AGAINST_CREDENTIALS": secret}),
    ):
        stand_in.pages = [page(stored, 4), page([], 4)]
        assert secret not in against(live, stand_in.url, *trust, *options, env=env).err
    assert stand_in.credentials == {sent}
    stand_in.pages = [(401, {"error": {"reason": f"refused {sent}"}})]
    said = against(live, stand_in.url, *trust, env=env, code=2).err
    assert "--against-credentials-file" in said and "refused" in said and sent not in said
