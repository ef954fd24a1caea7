"""The quick way through a page gives exactly what the long way gives."""

import json

import msgspec
import pytest
from support.odd_events import ODD

from fluent_input_userevents.rsa.events import encode_raw
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.pages import decode_page
from fluent_input_userevents.rsa.usual_pages import PageDecoder
from fluent_input_userevents.times import HOUR, Span
from fluent_input_userevents.tools.demo.activity import Activity

NOW = 1_800_000_000_000
SPAN = Span(NOW - HOUR, NOW + HOUR)


def rows_of(log):
    return [body for _, body in Activity("acme", 1).entries(log, [NOW, NOW + 1, NOW + 1001])]


def page_of(log, rows):
    name = LOGS[log].arrays[0].encode()
    return b'{"totalElements":9,"totalPages":3,"%b":[%b]}' % (name, b",".join(rows))


def compare(log, rows, earlier=None):
    """Decode a page after an earlier one, in both ways. Say whether the quick way took it."""
    decoder = PageDecoder(LOGS[log])
    decoder.decode(page_of(log, earlier or rows_of(log)), SPAN)
    page = decoder.decode(page_of(log, rows), SPAN)
    expected = decode_page(page_of(log, rows), LOGS[log], SPAN)
    was_quick = isinstance(page.events[0].row, msgspec.Struct)
    for name in ("eventType", "eventCode", "absent"):
        assert [each.get(name) for each in page.events] == [
            each.record.get(name) for each in expected.events
        ]
    assert encode_raw(page.events) == encode_raw(expected.events)
    assert [event.record for event in page.events] == [event.record for event in expected.events]
    assert page == expected
    return was_quick


@pytest.mark.parametrize("log", ["user", "admin"])
def test_a_usual_page_takes_the_quick_way_even_with_a_field_absent(log):
    rows = rows_of(log)
    fields = {k: v for k, v in json.loads(rows[1]).items() if k != "eventType"}
    rows[1] = msgspec.json.encode(fields)
    assert compare(log, rows)


@pytest.mark.parametrize("log", ["user", "admin"])
def test_each_row_keeps_the_order_of_its_own_fields(log):
    rows = rows_of(log)
    rows[1] = msgspec.json.encode(dict(reversed(json.loads(rows[1]).items())))
    assert not compare(log, rows)
    assert not compare(log, rows_of(log), earlier=rows[1:])


OTHER = {
    "a new field": b'"new":1',
    "its own timestamp": b'"timestamp":"x"',
    "an id as text": b'"eventId":"7"',
    "a number for a text": b'"eventCode":703',
    "a finer date": b'"eventLogDate":"2027-01-15T08:00:00.0001Z"',
}


@pytest.mark.parametrize("kind", [*ODD, *OTHER])
def test_anything_odd_takes_the_long_way(kind):
    rows = rows_of("user")
    rows[1] = rows[1][:-1] + b",%b}" % (OTHER.get(kind) or ODD[kind][0])
    assert not compare("user", rows)


def test_so_do_two_events_with_one_id():
    first, *_ = rows = rows_of("user")
    assert not compare("user", [*rows, first[:-1] + b',"userId":"twin"}'])


@pytest.mark.parametrize("name", ["class", "mro", "rows", "é", "__dict__", "a b", '"', ""])
def test_a_field_may_have_any_name(name):
    rows = [msgspec.json.encode({**json.loads(row), name: 1}) for row in rows_of("user")]
    assert compare("user", rows, earlier=rows) == name.isalpha()
