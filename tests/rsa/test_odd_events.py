"""No event blocks the log, or takes its page down."""

import json

import pytest
from support.world import ids

from fluent_input_userevents.times import HOUR, MINUTE, SECOND, format_time

# What is sent in place of some members, and what those become.
ODD = {
    "lone surrogate": (rb'"userId":"a\ud800b\ud83d\ude00"', {"userId": "a\ufffdb😀"}),
    "invalid UTF-8": (b'"userId":"a\xffb\xc3\xa9"', {"userId": "a\ufffdbé"}),
    "invalid member name": (b'"a\xff":1', {"a\ufffd": 1}),
    "not a number": (b'"score":NaN,"huge":1e999', {"score": "NaN", "huge": "1e999"}),
    "wrong type": (b'"userId":{"a":[1]}', {"userId": {"a": [1]}}),
    "unreadable date": (b'"eventLogDate":"yesterday"', {"eventLogDate": "yesterday"}),
    "impossible date": (b'"eventLogDate":"2027-02-31T00:00:00.000Z"', {}),
    "null date": (b'"eventLogDate":null', {"eventLogDate": None}),
    "ancient date": (b'"eventLogDate":"1970-01-01T00:00:01.000Z"', {}),
    "future date": (b'"eventLogDate":"2999-01-01T00:00:00.000Z"', {}),
    "null id": (b'"eventId":null', {"eventId": None}),
    "wordy id": (b'"eventId":"abc"', {"eventId": "abc"}),
    "enormous id": (b'"eventId":%d' % 10**30, {"eventId": str(10**30)}),
    "large field": (b'"userId":"%b"' % (b"x" * 3_000_000), {"userId": "x" * 3_000_000}),
    "deep nesting": (b'"deep":%b' % (b"[" * 100 + b"]" * 100), {}),
}


def odd_event(at, members):
    return b'{"eventId":7,"eventLogDate":"%b","odd":true,%b}' % (format_time(at).encode(), members)


@pytest.mark.parametrize("kind", ODD)
def test_it_is_delivered_once_with_a_warning(world, caplog, kind):
    members, expected = ODD[kind]
    stored = world.spread(600, over=HOUR)
    at = world.now - 30 * MINUTE + 1
    world.add_raw(at, odd_event(at, members))

    records = world.poll()
    (odd,) = [record for record in records if record.get("odd")]
    assert expected.items() <= odd.items()
    assert odd["timestamp"].endswith("Z")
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
def test_every_odd_event_comes_out_as_strict_json(live, format):
    for index, (members, _) in enumerate(ODD.values()):
        at = live.now - MINUTE + index
        live.add_raw(at, odd_event(at, members).replace(b":7,", b":%d," % index))
    result = live.run("export", *live.common, "--format", format)
    lines = [json.loads(line, parse_constant=pytest.fail) for line in result.text.splitlines()]
    assert len(lines) == len(ODD)
    json.dumps(lines, ensure_ascii=False).encode()
