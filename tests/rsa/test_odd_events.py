"""No event blocks the log, or takes its page down."""

import json

import pytest
from support.odd_events import ODD, odd_event
from support.world import ids

from fluent_input_userevents.times import HOUR, MINUTE, SECOND


@pytest.mark.parametrize("kind", ODD)
def test_it_is_delivered_once_with_a_warning(world, caplog, kind):
    members, expected = ODD[kind]
    stored = world.spread(600, over=HOUR)
    at = world.now - 30 * MINUTE + 1
    world.add_raw(at, odd_event(at, members))

    records = world.poll()
    (odd,) = [record for record in records if record.get("odd")]
    assert expected.items() <= odd.items()
    assert odd["timestamp"].endswith("Z") and "1970" < odd["timestamp"] < "2106"
    assert ids(record for record in records if record is not odd) == stored
    assert len(caplog.messages) == 1

    # Its page is read again for a late neighbour, and it ages through every kind of comparison.
    for _ in range(3):
        late = world.add([at + SECOND])
        world.wait(13 * HOUR)
        assert ids(world.poll()) == late
    assert world.cost(world.poll) == ([], 2)


@pytest.mark.parametrize("body", [b'{"userId":"twin"}', b"null", b'"text"', b"{}"])
def test_identical_entries_without_id_or_date_are_two_events(world, body):
    world.spread(199, over=HOUR, ago=HOUR)  # so that a page ends between them
    for _ in range(2):
        world.add_raw(world.now - MINUTE, body)
    assert len(world.poll()) == 201
    world.wait(30 * HOUR)
    assert world.poll() == world.poll() == []


def test_text_that_json_forbids_is_kept(world):
    at = world.now - MINUTE
    world.add_raw(at, odd_event(at, b'"userId":"CORP\\q\x01","timestamp":5'))
    (record,) = world.poll()
    assert (record["userId"], record["original_timestamp"]) == ("CORP\\q\x01", 5)


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_every_odd_event_comes_out_as_strict_json(world, format):
    for index, (members, _) in enumerate(ODD.values()):
        at = world.now - MINUTE + index
        world.add_raw(at, odd_event(at, members).replace(b":7,", b":%d," % index))
    result = world.run("export", *world.common, "--format", format)
    lines = [json.loads(line, parse_constant=pytest.fail) for line in result.text.splitlines()]
    assert len(lines) == len(ODD)
    json.dumps(lines, ensure_ascii=False).encode()
