"""A service that drops the fraction of a second from the bounds of a range.

Its counts can hide a late event, so only reading by id is sure to find one.
"""

import random

import pytest
from support.world import ids

from fluent_input_userevents.times import DAY, HOUR, MINUTE


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("seed", range(2))
def test_the_deep_check_and_the_second_reading_find_every_late_event(world, seed):
    parse, chance, end = world.tenant.parse, random.Random(seed), world.now - HOUR

    def parse_coarsely(*request):
        query = parse(*request)
        return query._replace(start=query.start // 1000 * 1000, end=query.end // 1000 * 1000)

    def add(count):
        return world.add(sorted(end - chance.randrange(10 * MINUTE) for _ in range(count)))

    world.tenant.parse = parse_coarsely
    stored = add(600)
    assert ids(world.poll()) == stored
    late = add(3)
    assert world.verify(deep=True).total.missing == 3
    delivered = ids(world.poll())
    world.wait(DAY)
    delivered += [each for _ in range(3) for each in ids(world.poll())]
    assert sorted(delivered) == sorted(late)
