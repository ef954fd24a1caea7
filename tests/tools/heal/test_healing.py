"""`--heal` on a virtual clock, against the mock index and the real servers."""

import gc
import json

import pytest
from support.healing import Rig
from support.index_gateway import Gateway
from support.odd_events import ODD, odd_event

from fluent_input_userevents.net.workers import BackgroundCall
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, format_time
from fluent_input_userevents.tools.heal import checker

pytest_plugins = ["support.index_fixtures"]


@pytest.fixture
def rig(world, index):
    """One index for all days, since creating them takes most of these tests' time."""
    index.call("DELETE", "heal-*?expand_wildcards=all")
    with Gateway(index) as gateway:
        rig = Rig(world, index, gateway)
        rig.index_of = lambda record: "heal-1"
        yield rig


def mentions(rig, id_):
    return sum(id_.encode() in body for body in rig.gateway.bodies)


def test_what_two_checks_find_absent_is_sent_again(world, rig):
    stored = world.add([world.now - n * HOUR for n in range(5, 0, -1) for _ in range(10)])
    rig.drops = lost = set(stored[15:18])
    rig.run()
    rig.drops, before_the_loss = set(), world.now - 4 * HOUR - 1
    assert (rig.proof.awaited, rig.proof.lacking) == (3, 0)
    assert rig.run() == rig.run() == [] and rig.proof.awaited == 3  # no check is due
    assert rig.hours(1) == [[]]
    assert (rig.proof.lacking, rig.proof.complete_until) == (3, before_the_loss)
    assert rig.hours(3) == [sorted(lost), [], []]
    assert (rig.proof.lacking, rig.proof.complete_until) == (0, world.state.progress.position)


def test_an_event_that_was_on_its_way_is_not_sent_again(world, rig):
    stored = world.spread(5, over=MINUTE)
    rig.drops = {stored[-1]}
    rig.run()
    rig.store([{"eventId": stored[-1]}])
    assert rig.hours(3) == [[], [], []] and rig.proof.awaited == 0


def test_a_check_that_finds_nothing_asks_rsa_nothing_and_the_index_for_no_old_id(world, rig):
    (old, *_) = world.spread(20, over=3 * DAY)
    rig.run()
    rig.store([{"eventId": old, "timestamp": format_time(world.now - DAY)}] * 3)  # repeats
    rig.hours(1)
    new, rig.gateway.bodies = world.add([world.now + MINUTE])[0], []
    requests = []
    rig.gateway.meddle = lambda *_: requests.append(len(world.tenant.requests))
    rig.hours(1)
    assert set(requests) == {len(world.tenant.requests)}
    assert (mentions(rig, old), mentions(rig, new)) == (0, 1)


def test_a_loss_that_a_repeat_hides_from_the_counts_is_found_within_a_day(world, rig):
    at = world.now - DAY
    lost, repeated = world.add([at, at])
    rig.run()
    rig.delete([lost])
    rig.store([{"eventId": repeated, "timestamp": format_time(at)}])
    assert rig.hours(1) == [[]] and rig.proof.awaited == 0
    world.wait(DAY)
    assert rig.hours(3) == [[], [], [lost]]


@pytest.mark.parametrize("shape", ["as sent", "dated by arrival", "keyword", "as text"])
def test_a_deletion_is_found_by_the_next_check(world, rig, shape):
    stored, arrived = world.spread(30, over=3 * DAY), format_time(world.now)
    if shape == "dated by arrival":
        rig.document = lambda record: {"@timestamp": arrived, "event": {"id": record["eventId"]}}
    elif shape == "as text":
        rig.document = lambda record: {"@timestamp": arrived, "message": json.dumps(record)}
    elif shape == "keyword":
        mappings = {"properties": {"eventId": {"type": "keyword"}}}
        settings = {"max_result_window": 10}
        rig.index.call("PUT", "heal-1", {"mappings": mappings, "settings": settings})
    rig.run()
    assert rig.proof.awaited == 0
    rig.delete(stored[3:5])
    assert rig.hours(4) == [[], [], sorted(stored[3:5]), []]


def test_an_event_that_is_always_rejected_is_tried_ever_more_rarely_and_stays_counted(world, rig):
    (rejected, _) = world.spread(2, over=HOUR)
    rig.drops = {rejected}
    rig.run()
    assert [hour for hour, sent in enumerate(rig.hours(12), 1) if sent] == [2, 4, 7, 11]
    world.wait(50 * DAY)  # RSA has purged it by now.
    assert not any(rig.hours(6)) and rig.proof.lacking == 1
    rig.store([{"eventId": rejected}])
    assert rig.hours(1) == [[]] and rig.proof.lacking == 0


def test_an_event_that_rsa_no_longer_has_stays_counted(world, rig):
    (gone, *_) = world.spread(3, over=HOUR)
    rig.drops = {gone}
    rig.run()
    assert world.purge(1) == [gone]
    assert not any(rig.hours(4)) and rig.proof.lacking == 1


def test_heal_since_is_a_limit(world, rig):
    old, recent = world.add([world.now - 7 * DAY - MINUTE, world.now - 6 * DAY])
    rig.drops = {old, recent}
    rig.index.call("PUT", "heal-1")
    rig.run(since="7d")
    assert rig.hours(2, since="7d") == [[], [recent]]


def test_events_without_an_id_of_their_own_are_left_alone_and_strays_are_healed(world, rig):
    rig.document = lambda record: {"eventId": record.get("eventId")}
    at = world.now - HOUR
    for number in range(8):  # their hashes have either sign
        world.add_raw(at + number, odd_event(at + number, ODD["wordy id"][0]))
    world.add_raw(at + 10, odd_event(at + 10, b'"userId":"a"', 5))
    world.add_raw(at + 10, odd_event(at + 10, b'"userId":"b"', 5))
    world.add_raw(at + 20, odd_event(at + 20, ODD["ancient date"][0], 6))
    rig.drops = {"6"}
    rig.run()
    rig.drops = set()
    assert rig.hours(4) == [[], ["6"], [], []]
    assert (rig.proof.lacking, rig.proof.unmatchable) == (0, 8)


def test_a_mistyped_pattern_gets_only_a_probe_but_a_deleted_index_is_filled_again(world, rig):
    stored = world.spread(10, over=HOUR)
    rig.index.index("heal-other", [{"level": "info"}])
    for rig.pattern, reason in (("hael-*", "No index"), ("heal-other", "no event id")):
        rig.run()
        assert [len(sent) for sent in rig.hours(3)] == [0, 5, 0]
        assert reason in rig.proof.failure.message and rig.proof.complete_until is None
    rig.pattern = "heal-1"
    rig.run()
    rig.index.call("DELETE", "heal-1")
    assert rig.hours(4) == [[], [], sorted(stored), []]
    assert rig.proof.failure is None and rig.proof.lacking == 0


def test_ids_that_cannot_be_searched_are_not_called_absent(world, rig):
    world.spread(5, over=HOUR)
    rig.index.call("PUT", "heal-1", {"mappings": {"dynamic": False}})
    rig.run()
    assert not any(rig.hours(3)) and "Map the id's field" in rig.proof.failure.message


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ("closed", "heal-1 is closed"),
        ((200, b"<html>Sign in</html>"), "no search result"),
        ((200, b'{"fields": {"eventId": 1}}'), "no search result"),
        ((200, b'{"fields": {}, "hits": {}, "timed_out": true}'), "partial answer"),
        ((503, b"{}"), "HTTP 503"),
    ],
)
def test_an_index_that_is_not_whole_delays_the_check_and_nothing_else(world, rig, reply, reason):
    (lost, *_) = world.spread(5, over=HOUR)
    rig.drops = {lost}
    rig.run()
    rig.drops, rig.index_of = set(), lambda record: "heal-2"
    if reply == "closed":
        rig.index.call("POST", "heal-1/_close")
    else:
        rig.gateway.meddle = lambda *_: reply
    new = world.add([world.now + MINUTE])
    assert rig.hours(3) == [new, [], []]
    assert reason in rig.proof.failure.message and rig.proof.lacking == 0
    rig.index.call("POST", "heal-1/_open")
    rig.gateway.meddle = lambda *_: None
    assert rig.hours(2) == [[], [lost]] and rig.proof.failure is None


def test_a_check_goes_on_where_the_last_run_left_it(world, rig, monkeypatch):
    monkeypatch.setattr(checker, "IDS_AT_ONCE", 10)
    stored = world.spread(150, over=2 * HOUR)
    rig.drops = {stored[-1]}
    rig.run(heal=False)
    rig.gateway.meddle = lambda *_: world.wait(3 * SECOND)
    lengths = []
    while not (rig.proof and rig.proof.checked_at) and len(lengths) < 20:
        started = world.clock.now()
        rig.run(limit=25)
        lengths.append(world.clock.now() - started)
    assert 2 < len(lengths) < 20 and max(lengths) <= 30 * SECOND and rig.proof.awaited == 1
    assert mentions(rig, stored[0]) <= 2


def test_starting_afresh_and_switching_off(world, rig, caplog):
    rig.drops = set(world.spread(2, over=HOUR)[:1])
    rig.run()
    rig.hours(1)
    assert rig.proof.lacking == 1
    rig.run(heal=False)
    assert rig.proof is None and "has no --heal" in caplog.text
    rig.run()
    assert rig.proof.lacking == 1
    rig.run(since="10m")
    assert (rig.proof.lacking, rig.proof.awaited) == (0, 0)


def test_a_long_check_does_not_hold_on_to_its_earlier_queries(world, rig, monkeypatch):
    monkeypatch.setattr(checker, "IDS_AT_ONCE", 10)
    world.spread(150, over=HOUR)
    held = []

    def count_queries(path, body):
        held.append(sum(type(each) is BackgroundCall for each in gc.get_objects()))

    gc.collect()
    gc.freeze()  # This makes the walks over all objects quick.
    rig.gateway.meddle = count_queries
    rig.run()
    gc.unfreeze()
    assert len(held) > 15 and max(held) - held[0] <= 2
