"""`config --destination`, in the real shippers, into the real OpenSearch and Elasticsearch."""

import json
import random
import re
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
from support.examples import DIRECTORY as EXAMPLES
from support.odd_events import ODD, odd_event
from support.shippers import RealShipper, free_port, milliseconds, original, recorded, running
from support.world import REPOSITORY, ids, parse_lines, wait_until

from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytestmark = pytest.mark.integration

SHIPPERS = ["fluent-bit", "vector", "fluentd"]
PASSWORD = "p\"a'ss\\ #w: $ord&+%41"  # in ASCII, which is all that Logstash can send
# The very roles that the docs give.
WRITER, READER = map(
    json.loads,
    re.findall(r"```json\n(.*?)```", (REPOSITORY / "docs/destinations.md").read_text(), re.S),
)


def in_opensearch(*values):
    return pytest.param("opensearch", *values, marks=pytest.mark.xdist_group("opensearch"))


def in_elasticsearch(sign_in, *values):
    marks = [pytest.mark.xdist_group("elasticsearch"), pytest.mark.slow]
    return pytest.param(f"elasticsearch with {sign_in}", *values, marks=marks)


class Index:
    """An empty server with our template, and the options that reach it with least privileges."""

    def __init__(self, server, kind, sign_in):
        self.server, self.call, self.count = server, server.call, server.count
        self.destination, self.env = [kind, "--destination-url", server.url], {}
        self._against, self._against_env = ["--against", f"{server.url}/rsa-*"], {}
        self.call("DELETE", "rsa-*")
        name = "index-template" + "-elasticsearch" * (kind == "elasticsearch")
        self.call("PUT", "_index_template/rsa", json.loads((EXAMPLES / f"{name}.json").read_text()))
        if sign_in:
            self.destination += ["--destination-ca-file", server.ca_file]
            self._against += ["--ca-file", server.ca_file]
            self._against_env = {"USEREVENTS_AGAINST_CREDENTIALS": server.api_key(READER)}
        if sign_in == "a password":
            server.add_user("rsa-writer", PASSWORD, WRITER)
            self.destination += ["--destination-user", "rsa-writer"]
            self.env = {"USEREVENTS_DESTINATION_PASSWORD": PASSWORD}
        if sign_in == "an API key":
            self.destination += ["--destination-api-key"]
            self.env = {"USEREVENTS_DESTINATION_API_KEY": server.api_key(WRITER)}

    def fed_by(self, live, name, route, format, *more):
        return running(live, name, route, format, self.destination, self.env, more=more)

    def verify(self, live, *more, **options):
        arguments = [*live.common, *self._against, *more]
        return live.run("verify", *arguments, env=self._against_env, **options)

    def wait_for(self, count, seconds=240):
        try:
            wait_until(lambda: self.count("rsa-*") >= count, "the documents", seconds)
        finally:
            assert self.count("rsa-*") == count

    @contextmanager
    def at_its_shard_limit(self):
        """It then answers 400 for each event of a day that has no index yet."""
        limit = "cluster.max_shards_per_node"
        self.call("PUT", "_cluster/settings", {"persistent": {limit: 1}})
        try:
            yield
        finally:
            self.call("PUT", "_cluster/settings", {"persistent": {limit: None}})


@pytest.fixture
def index(request):
    kind, _, sign_in = request.param.partition(" with ")
    return Index(request.getfixturevalue(kind), kind, sign_in)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "name", "route", "format"),
    [
        *(
            in_opensearch(name, route, format)
            for name in SHIPPERS
            for route, format in [("exec", "ecs"), ("forward", "ocsf"), ("archive", "raw")]
        ),
        *(in_elasticsearch("a password", name, "exec", "cef") for name in SHIPPERS),
        in_elasticsearch("a password", "logstash", "exec", "ocsf"),
        in_elasticsearch("an API key", "fluent-bit", "forward", "ecs"),
        in_elasticsearch("an API key", "vector", "archive", "ocsf"),
        in_elasticsearch("an API key", "fluentd", "forward", "raw"),
        in_elasticsearch("an API key", "logstash", "exec", "ecs"),
    ],
    indirect=["index"],
)
def test_each_event_is_one_document_in_the_index_of_its_day(live, index, name, route, format):
    at = live.now - 3 * DAY
    (old,) = live.add([at], userId="佐藤 😀", eventCode="703")
    live.spread(500, over=HOUR)
    (expected, *_) = live.run("export", *live.common, "--since", "5d", "--format", format).records
    with index.fed_by(live, name, route, format) as shipper:
        index.wait_for(501)
        assert "data loss could occur" not in shipper.log.read_text()  # Vector's warning
        path = f"rsa-{format}-{day_of(at)}/_doc/{old}"
        document = index.call("GET", path)["_source"]
        assert original(document)["userId"] == "佐藤 😀"
        assert set(document) - {"@timestamp"} == set(expected) - {"@timestamp"}
        assert milliseconds(document.get("@timestamp") or original(document)["timestamp"]) == at
        live.run("rewind", *live.common, "--to", "4d")
        wait_until(lambda: index.call("GET", path)["_version"] > 1, "the repeat")
        assert index.count("rsa-*") == 501
    index.verify(live)
    if format == "ecs":  # as text, a search for one action would match its neighbours too
        assert index.call("GET", "rsa-*/_count?q=event.action:push")["count"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "name"),
    [
        *(in_opensearch(name) for name in SHIPPERS),
        *(in_elasticsearch("a password", name) for name in [*SHIPPERS, "logstash"]),
    ],
    indirect=["index"],
)
def test_sixty_thousand_events_through_ten_kills_and_a_restart_of_the_index(live, index, name):
    stored, chance = live.spread(60_000, over=3 * DAY), random.Random(7)
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.1)

    with index.fed_by(live, name, "exec", "ecs") as shipper:
        for kill in range(10):
            goal = min(recorded(live) + chance.randrange(500, 3000), len(stored))
            wait_until(lambda goal=goal: recorded(live) >= goal, "delivery to go on", 400)
            shipper.kill_together()
            shipper.start()
            if kill == 8:
                index.server.restart()
        paced.set()
        index.wait_for(len(stored), 900)
        assert index.verify(live, "--json").json["repeated"] == 0

        hits = index.call("GET", "rsa-*/_search?size=250&sort=event.id")["hits"]["hits"]
        index.server.bulk({"delete": {"_index": hit["_index"], "_id": hit["_id"]}} for hit in hits)
        assert index.verify(live, "--json", "--resend", code=1).json["missing"] == 250
        index.wait_for(len(stored))
        index.verify(live)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "name"),
    [
        *(in_opensearch(name) for name in SHIPPERS),
        *(in_elasticsearch("an API key", name) for name in [*SHIPPERS, "logstash"]),
    ],
    indirect=["index"],
)
@pytest.mark.parametrize("format", ["raw", "ecs"])
def test_odd_events_are_indexed_and_hold_up_no_others(live, index, name, format):
    stored = live.spread(600, over=2 * MINUTE)
    for number, (fields, _) in enumerate(ODD.values()):
        live.add_raw(at := live.now - MINUTE + number, odd_event(at, fields, number))
    with index.fed_by(live, name, "exec", format):
        index.wait_for(len(stored) + len(ODD))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "name"),
    [
        *(in_opensearch(name) for name in SHIPPERS),
        *(in_elasticsearch("an API key", name) for name in [*SHIPPERS, "logstash"]),
    ],
    indirect=["index"],
)
def test_events_that_a_full_index_rejects_are_kept_and_the_reason_is_logged(live, index, name):
    """The first day's index exists, so that a batch has successes before its failures."""
    stored = live.spread(600, over=3 * DAY)
    index.call("PUT", f"rsa-raw-{day_of(live.now - 3 * DAY + HOUR)}")
    with ExitStack() as limit:
        limit.enter_context(index.at_its_shard_limit())
        with index.fed_by(live, name, "exec", "raw") as shipper:
            wait_until(lambda: "maximum" in shipper.log.read_text(), "the reason", 240)
            assert index.count("rsa-*") < len(stored)
            limit.close()
            time.sleep(2)  # a kill before the shipper has acted on the refusal would prove nothing
            shipper.kill_together()
            shipper.start()
            index.wait_for(len(stored))
    index.verify(live)


def documents_by_index(index):
    hits = index.call("GET", "rsa-*/_search?size=100")["hits"]["hits"]
    return sorted((hit["_index"], hit["_id"]) for hit in hits)


def day_of(at):
    return format_time(at)[:10].replace("-", ".")


@pytest.mark.parametrize(
    ("index", "name", "route", "format"),
    [
        *(
            in_opensearch(name, route, format)
            for name in SHIPPERS
            for route, format in [("exec", "raw"), ("forward", "ecs"), ("archive", "ocsf")]
        ),
        in_elasticsearch("a password", "logstash", "exec", "ecs"),
    ],
    indirect=["index"],
)
def test_logs_that_share_an_id_are_kept_apart_but_not_in_old_indices(
    live, index, name, route, format
):
    """An earlier configuration ran until three days ago, and the first admin event is from then."""
    old, new = live.now - 3 * DAY, live.now - HOUR
    live.directory.mkdir()
    (live.directory / "own-indices-from").write_text(format_time(old + DAY)[:10])
    live.add([old], log="admin", eventId=6)
    for log in LOGS:
        live.add([new], log=log, eventId=7)
    with index.fed_by(live, name, route, format, "--log", "user,admin,system"):
        index.wait_for(4, 120)
    assert documents_by_index(index) == [
        (f"rsa-{format}-{day_of(old)}", "6"),
        *((f"rsa-{format}-{log}{day_of(new)}", "7") for log in ("", "admin-", "system-")),
    ]
    helpers = "rsa-*/_count?q=_exists_:(userevents_index+OR+sink_index+OR+sink_key)"
    assert index.call("GET", helpers)["count"] == 0


@pytest.mark.parametrize("index", [in_opensearch()], indirect=True)
@pytest.mark.parametrize("route", ["forward", "exec"])
def test_one_command_fills_the_archive_and_a_healed_index(live, index, route):
    """Fluent Bit drops a part of each log until it is restarted without that filter."""
    stored = [id for log in LOGS for id in live.spread(400, over=3 * DAY, ago=HOUR, log=log)]
    archive = live.home / "archive"
    options = [*live.common, "--log", "user,admin,system", "--since", "40d", "--archive", archive]
    options += ["--heal", f"{index.server.url}/rsa-*", "--heal-interval", "2s", "--interval", "1s"]
    options += ["--forward", f"127.0.0.1:{free_port()}"] if route == "forward" else []
    with RealShipper("fluent-bit", live, *options, "--destination", *index.destination) as shipper:
        dropping = "  filters:\n    - {name: grep, match: rsa.*, exclude: 'eventId [0-2]$'}\n"
        shipper.file.write_text(shipper.text.replace("  outputs:", f"{dropping}  outputs:"))
        shipper.start()
        if route == "forward":
            shipper.start_collector()
        index.wait_for(sum(id[-1] not in "012" for id in stored))
        shipper.stop()
        shipper.file.write_text(shipper.text)
        shipper.start()
        index.wait_for(len(stored))
    archived = [
        id for path in archive.glob("*.ndjson") for id in ids(parse_lines(path.read_bytes()))
    ]
    assert sorted(archived) == sorted(stored)
    index.verify(live)
    live.run("verify", "--archive", archive, "--offline")
