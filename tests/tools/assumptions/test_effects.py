"""What the report says of a difference is what happens to the collector."""

import random
from collections import Counter
from typing import NamedTuple

import msgspec
import pytest
from support.faults import Failure
from support.variants import VARIANTS, make_variable
from support.world import VirtualClock, World

from fluent_input_userevents.errors import Error
from fluent_input_userevents.times import DAY, HOUR, SECOND
from fluent_input_userevents.tools.assumptions.table import DIFFERENCES, Effect

pytestmark = pytest.mark.slow
MOST_REQUESTS = 2500
ONLY_WHEN_BUSY = ("start ignored", "end ignored")


class Trial(NamedTuple):
    lost: int
    repeated: int
    overwritten: int  # in an index that is keyed by id
    failed_polls: int
    requests: int

    @property
    def did_harm(self):
        return any((self.lost, self.repeated, self.overwritten, self.failed_polls))


def trial(home, change, events=800):
    """A catch-up, polls with new and late events, a sweep, the second reading, and idle polls."""
    chance, failed = random.Random(1), 0
    records, added, numbers = [], [], []
    with World(home, VirtualClock()) as world:
        tenant = make_variable(world).tenant

        def add(times, **same):
            # Numbered, since some variants leave nothing else to know an event by.
            for at, event in zip(times, world.activity.events("user", times), strict=True):
                event = {**event, "deviceId": str(len(added)), **same}
                added.append((at, msgspec.json.encode(event)))
                numbers.append(event["deviceId"])
            tenant.logs["user"].add(added[-len(times) :])

        day = [world.now - chance.randrange(SECOND, 20 * HOUR) for _ in range(events // 2)]
        add(day * 2)
        add([world.now - 40 * DAY + hours * HOUR for hours in (6, 12, 18)])
        add([world.now - 9 * DAY + 2 * n for n in range(400)])  # two full pages in one second
        (twin,) = world.activity.events("user", [world.now - 20 * DAY])
        del twin["eventId"]
        add([world.now - 20 * DAY] * 201, **{**twin, "deviceId": "twin"})  # but for their ids
        change(tenant)
        before_page = tenant.before_page

        def take_a_moment(query):
            world.wait(20)
            if len(tenant.requests) > MOST_REQUESTS or len(records) > 2 * len(added):
                raise Failure(404)  # ends the poll
            before_page(query)

        tenant.before_page = take_a_moment
        for turn, pause in enumerate([0, *[30 * SECOND] * 3, 2 * HOUR, 25 * HOUR, *[SECOND] * 3]):
            world.wait(pause)
            if 0 < turn < 4:
                add([world.now - chance.randrange(age) for age in (9000, 20_000, 10 * HOUR)])
            try:
                world.poll(sink=records.extend)
            except Error:
                failed += 1
    sent, got = Counter(numbers), Counter(record["deviceId"] for record in records)
    lost, repeated = (sent - got).total(), (got - sent).total()
    ids = [record["eventId"] for record in records if "eventId" in record]
    overwritten = len(ids) - len(set(ids))
    return Trial(lost, repeated, overwritten, failed, len(tenant.requests))


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return trial(tmp_path_factory.mktemp("usual"), lambda tenant: None)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_effect_is_as_the_table_says(tmp_path, usual, variant):
    change, names = VARIANTS[variant]
    effects = {DIFFERENCES[name].effect for name in names}
    if Effect.UNSAFE in effects:
        events = 6500 if variant in ONLY_WHEN_BUSY else 800
        # Several tries, since the collector's random page sizes sometimes save it.
        assert any(trial(tmp_path / str(n), change, events).did_harm for n in range(30))
        return
    result = trial(tmp_path, change)
    assert not result.did_harm, result
    if effects == {Effect.HARMLESS}:
        assert result.requests <= 1.5 * usual.requests, (result, usual)
