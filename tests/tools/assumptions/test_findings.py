"""Each difference is found in a service that has it, and none in a service that has none."""

import random
import re
from email.utils import formatdate
from urllib.parse import parse_qsl, urlsplit

import pytest
from support.faults import Failure, answer, dated
from support.variants import (
    VARIANTS,
    check_deep,
    differences,
    is_past_retention,
    is_past_the_end,
    make_variable,
    populate,
    refusing,
    setting,
    undecided,
)

from fluent_input_userevents.net.replies import Reply
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND
from fluent_input_userevents.tools.assumptions.paced_transport import PacedTransport
from fluent_input_userevents.tools.assumptions.table import DIFFERENCES
from fluent_input_userevents.tools.demo.simulator import ApiRequest


@pytest.fixture
def world(world, monkeypatch):
    """A tenant with no fault in its HTTP is asked directly, which is much quicker."""
    tenant, over_http = make_variable(world).tenant, PacedTransport._in_background
    no_fault = tenant.fault_for

    def send(transport, url, token, form):
        if tenant.faults or tenant.fault_for is not no_fault:
            return over_http(transport, url, token, form)
        parts = urlsplit(url)
        request = ApiRequest(world.server.origin, parts.path, dict(parse_qsl(parts.query)), token)
        tenant.requests.append(request)
        status, body = tenant.answer(request)
        return Reply(url, status, {"Date": formatdate(world.now // SECOND, usegmt=True)}, body)

    monkeypatch.setattr(PacedTransport, "_in_background", send)
    return world


def test_every_difference_has_a_variant():
    assert set(DIFFERENCES) == {name for _, names in VARIANTS.values() for name in names}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_difference_is_found(world, variant):
    change, expected = VARIANTS[variant]
    needs_two_pages = re.search("pages? of|always of|capped|rough|shared|1999|by page", variant)
    populate(world, 300 if needs_two_pages else 40)
    change(world.tenant)
    outcome = check_deep(world)
    assert differences(outcome) == expected
    assert outcome.halted is None and outcome.requests == len(world.tenant.requests) <= 60


@pytest.mark.parametrize(
    ("variant", "detail"),
    [
        ("dates 5.5 h late", "A date shown is 5h30m later."),
        ("dates 3 s early", "A date shown is 2s to 5s earlier."),
    ],
)
def test_it_says_how_far_off_the_dates_are(world, variant, detail):
    populate(world, 30)
    VARIANTS[variant][0](world.tenant)
    assert check_deep(world).findings["dates"].detail == detail


def test_several_differences_do_not_hide_each_other(world):
    populate(world)
    for variant in ("newest first", "dates 5 h early", "start included", "pages of 100"):
        VARIANTS[variant][0](world.tenant)
    expected = {"newest-first", "hours-off", "start-included", "smaller-pages"}
    assert differences(check_deep(world)) == expected


@pytest.mark.parametrize("log", ["user", "admin", "system"])
def test_a_service_as_assumed_passes_every_test(world, log):
    populate(world, log=log)
    outcome = check_deep(world, log)
    undocumented = {"known members", "required members", "member types"}
    assert not differences(outcome)
    assert undecided(outcome) == {"OAuth"} | (undocumented if log == "system" else set())


def without_optional_members(event):
    for name in ("method", "deviceId", "userId"):
        del event[name]


PERMITTED = {
    "400 past the end": refusing(400, is_past_the_end),
    "400 past retention": refusing(400, is_past_retention),
    "400 for the future": refusing(400, lambda tenant, query: query.end > tenant.clock.now()),
    "a short page states its size": setting(
        edit_reply=lambda reply, array: reply.update(pageSize=len(reply[array]))
    ),
    "no optional members": setting(edit_event=without_optional_members),
    "negative ids": setting(edit_event=lambda event: event.update(eventId=-event["eventId"])),
    "a code that we do not know": setting(edit_event=lambda event: event.update(eventCode="38000")),
    "one wrong Date": lambda tenant: tenant.faults.extend([dated(3 * DAY)]),
    "some failures": lambda tenant: tenant.faults.extend([None, None, None, answer(500)] * 9),
}


@pytest.mark.parametrize("kind", PERMITTED)
def test_what_rsas_page_permits_is_no_difference(world, kind):
    populate(world, 40)
    PERMITTED[kind](world.tenant)
    outcome = check_deep(world)
    assert not differences(outcome) and undecided(outcome) == {"OAuth", "page size"}


@pytest.mark.parametrize("shift", [-3 * HOUR, 3 * HOUR])
def test_a_wrong_clock_on_this_host_is_no_difference(world, shift):
    world.service_clock.shift = shift
    populate(world, 30)
    PERMITTED["400 for the future"](world.tenant)
    outcome = check_deep(world)
    assert not differences(outcome)
    assert "This host's clock is 3h" in outcome.findings["Date header"].detail


@pytest.mark.parametrize("events", [0, 1, 2, 6])
def test_a_quiet_tenant_cannot_tell(world, events):
    world.add(world.now - 30 * DAY + n * 1234 + 1 for n in range(events))
    outcome = check_deep(world)
    assert not differences(outcome) and outcome.events == events
    assert {"ties", "page size"} <= undecided(outcome)
    assert ("order" in undecided(outcome)) == (events < 3)


def test_other_weeks_are_looked_at_too(world):
    populate(world, 40)
    world.add([world.now - 25 * DAY], riskScore=7)
    assert differences(check_deep(world)) == {"members-unknown"}


def test_a_tenant_whose_events_are_all_new(world):
    world.spread(40, over=MINUTE + 7)
    assert undecided(check_deep(world)) == {"OAuth", "ties", "page size"}


def test_a_tenant_so_busy_that_long_ranges_fail(world):
    world.spread(4500, over=70 * MINUTE + 7)
    world.tenant.most_served = 1000
    outcome = check_deep(world)
    assert not differences(outcome) and undecided(outcome) == {"OAuth", "ties", "range"}


@pytest.mark.parametrize(("arrivals", "purges"), [(2, 0), (0, 2), (1, 1), (1, 30)])
def test_events_that_arrive_or_are_purged_at_every_request(world, arrivals, purges):
    chance = random.Random(1)
    populate(world)

    def before_page(query):
        world.add([world.now, *(world.now - chance.randrange(DAY) for _ in range(arrivals))])
        world.purge(purges)

    world.tenant.before_page = before_page
    assert not differences(check_deep(world))


@pytest.mark.slow
@pytest.mark.parametrize("kept", [slice(0), slice(0, None, 2)], ids=["empty", "partial"])
def test_one_stale_reply_wherever_it_comes(world, kept):
    populate(world, 25)
    store = world.tenant.logs["user"]
    everything = store.entries
    for place in range(check_deep(world).requests):
        store.entries = everything[kept]
        world.tenant.go_stale([False] * place + [True])
        store.entries = everything
        assert not differences(check_deep(world)), place


def test_an_overloaded_service_is_no_difference(world):
    def before_page(query):
        if query.number or query.end - query.start > 2 * HOUR + SECOND:
            raise Failure(504)

    populate(world)
    world.tenant.before_page = before_page
    assert not differences(check_deep(world))
