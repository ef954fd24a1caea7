"""`verify --against URL`: the real OpenSearch, and a stand-in for what that build cannot do."""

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
    stand_in.pages = [page(stored[:1], 4), page(stored[:2], 4), second]
    result = against(live, stand_in.url, "--repair", code=4)
    assert result.out == b"" and not live.directory.exists()


@pytest.mark.parametrize(
    ("secret", "sent"), [("a:pa55", "Basic YTpwYTU1"), ("a2V5", "ApiKey a2V5")]
)
def test_credentials_come_from_a_file_or_a_variable(live, stand_in, secret, sent):
    stored = live.spread(4, over=HOUR)
    (live.home / "secret").write_bytes(f"{secret}\r\n".encode("utf-16"))
    trust = ["--ca-file", live.home / "index-ca.pem", "-v"]
    for options, env in (
        (["--against-credentials-file", "secret"], {"SSL_CERT_FILE": ""}),
        ([], {"USEREVENTS_AGAINST_CREDENTIALS": secret}),
    ):
        stand_in.pages = [page(stored, 4), page(stored, 4), page([], 4)]
        assert secret not in against(live, stand_in.url, *trust, *options, env=env).err
    assert stand_in.credentials == {sent}
    stand_in.pages = [(401, {})]
    assert "--against-credentials-file" in against(live, stand_in.url, code=2).err
