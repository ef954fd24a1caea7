"""Ranges, windows and records."""

import json
from datetime import datetime, timedelta, timezone

import msgspec
import pytest
from support import faults
from support.world import ids

import fluent_input_userevents as userevents
from fluent_input_userevents.collector.poll import recent_start
from fluent_input_userevents.collector.windows import LONGEST_WINDOW
from fluent_input_userevents.rsa.entries import UserEntry
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, Span, format_time
from fluent_input_userevents.tools.demo.activity import Activity


@pytest.mark.parametrize("concurrency", [1, 4])
def test_all_of_retention_arrives_in_time_order(world, concurrency):
    stored = world.spread(5000, over=40 * DAY - MINUTE)
    assert ids(world.poll(concurrency=concurrency)) == stored
    assert max(query.end - query.start for query in world.tenant.queries) < 7 * DAY
    assert max(query.end for query in world.tenant.queries) <= world.now


def test_no_gap_or_repeat_at_a_windows_edge(world):
    edges = [*Span(world.now - 39 * DAY, world.now).grid(LONGEST_WINDOW), recent_start(world.now)]
    stored = world.add(sorted(edge + offset for edge in edges for offset in (-1, 0, 0, 1)))
    assert ids(world.poll()) == stored


def test_later_polls_deliver_only_what_is_new(world):
    first = world.spread(450, over=HOUR)
    assert ids(world.poll()) == first
    assert world.poll() == []
    world.wait(30 * SECOND)
    new = world.spread(3, over=10 * SECOND)
    assert ids(world.poll()) == new


def test_an_idle_poll_takes_two_requests_at_any_time_of_the_week(world):
    world.spread(1000, over=2 * DAY)
    for _ in range(16):
        world.poll()
        world.wait(30 * SECOND)
        assert world.cost(world.poll) == ([], 2)
        world.wait(11 * HOUR)


def test_since_applies_to_a_new_checkpoint_only(world):
    world.spread(10, over=HOUR, ago=3 * DAY)
    recent = world.spread(10, over=HOUR)
    assert ids(world.poll(since="24h")) == recent
    world.wait(2 * HOUR)
    assert world.poll(since="7d") == []


def test_a_service_with_smaller_pages_is_believed(world):
    stored = world.spread(500, over=HOUR)
    parse = world.tenant.parse
    world.tenant.parse = lambda *request: (q := parse(*request))._replace(size=min(q.size, 30))
    assert ids(world.poll(concurrency=4)) == stored


@pytest.mark.parametrize("count", [120, 400, 1413])
def test_pages_that_are_shorter_than_they_claim(world, count):
    stored, select = world.spread(count, over=SECOND), world.tenant.select
    world.tenant.select = lambda query: select(query._replace(size=min(query.size, 37)))
    assert ids(world.poll()) == stored


@pytest.mark.parametrize("past_the_end", [400, 404, "the last page again"])
def test_a_page_past_the_end_may_be_answered_in_any_way(world, past_the_end):
    stored, select = world.spread(400, over=HOUR), world.tenant.select

    def strict(query):
        if query.size == 200 and query.number > 1 and isinstance(past_the_end, int):
            raise faults.Failure(past_the_end)
        return select(query._replace(number=min(query.number, 1)))

    world.tenant.select = strict
    assert ids(world.poll()) == stored


@pytest.mark.parametrize("too_old", [400, 500, "an empty page"])
def test_a_start_past_retention_may_be_answered_in_any_way(world, too_old):
    stored, select = world.spread(3000, over=40 * DAY - 2 * MINUTE), world.tenant.select

    def strict(query):
        world.wait(4 * SECOND if query.number == 1 else 300)
        if query.start >= world.now - 40 * DAY:
            return select(query)
        if isinstance(too_old, int):
            raise faults.Failure(too_old)
        return 0, []

    world.tenant.select = strict
    assert ids(world.poll()) == stored
    assert world.verify().total == ("total", 3000, 3000, 0, 0)


def test_a_range_that_is_refused_for_its_length_is_halved(world):
    stored = world.spread(900, over=9 * DAY)

    def refuse(query):
        if query.end - query.start > DAY:
            raise faults.Failure(400)

    world.tenant.before_page = refuse
    assert ids(world.poll("10d")) == stored
    late = world.add([world.now - 5 * HOUR])
    assert ids(world.poll()) == late


def test_compressed_replies_are_read(world):
    stored = world.spread(300, over=HOUR)
    world.tenant.fault_for = lambda request: faults.gzipped
    assert ids(world.poll()) == stored


@pytest.mark.parametrize(
    ("date", "timestamp"),
    [
        ("2027-01-15T07:29:59.120 UTC", "2027-01-15T07:29:59.120Z"),
        ("2027-01-15T07:29:59.120Z", "2027-01-15T07:29:59.120Z"),
        ("2027-01-15T12:59:59.120+05:30", "2027-01-15T07:29:59.120Z"),
        ("2027-01-15T02:29:59.12-0500", "2027-01-15T07:29:59.120Z"),
        ("2027-01-15T07:29:59.120999Z", "2027-01-15T07:29:59.120Z"),
        ("2027-01-15T07:29:59 UTC", "2027-01-15T07:29:59.000Z"),
    ],
)
def test_the_record_is_rsas_object_with_two_changes(world, caplog, date, timestamp):
    sent = {"eventId": 2**63 - 1, "eventLogDate": date, "application": None, "new": [{"é": 1.5}]}
    world.add_raw(1_799_998_199_120, json.dumps(sent).encode())
    assert world.poll() == [{**sent, "eventId": "9223372036854775807", "timestamp": timestamp}]
    assert not caplog.messages


def test_export_excludes_its_start_and_includes_its_end(world):
    start, end = world.now - 2 * HOUR, world.now - HOUR
    stored = world.add([start, start + 1, end, end + 1])
    until = datetime.fromtimestamp(end / 1000, timezone(timedelta(hours=5, minutes=30)))
    since = format_time(start)
    result = world.run("export", *world.common, "--since", since, "--until", until.isoformat())
    assert (result.ids, result.err) == (stored[1:3], "")
    assert not world.directory.exists()


def test_a_since_past_retention_warns_and_takes_what_there_is(world):
    stored = world.spread(20, over=39 * DAY)
    result = world.run("export", *world.common, "--since", "100d")
    assert result.ids == stored
    assert "retention is 40 days" in result.err


def test_the_python_api_iterates_over_a_range(live):
    live.spread(5, over=HOUR, ago=3 * DAY)
    stored = live.spread(450, over=HOUR)
    since = datetime.now(timezone.utc) - timedelta(days=2)
    assert ids(userevents.read_events(live.key_file, since=since, ca_file=live.ca_file)) == stored
    with pytest.raises(userevents.UsageError, match="before it starts"):
        next(userevents.read_events(live.key_file, since="1h", until="2h", ca_file=live.ca_file))


def test_the_declared_user_entry_has_rsas_23_fields_as_the_simulator_sends_them():
    (sent,) = Activity("acme").events("user", [0])
    assert {field.encode_name for field in msgspec.structs.fields(UserEntry)} == set(sent)
    assert len(sent) == 23
