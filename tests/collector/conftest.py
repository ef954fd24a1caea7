import random

import pytest

from fluent_input_userevents.times import format_time


class BareActivity:
    """Events with only an id and a date. The core reads no more, and they cost a third as much."""

    def __init__(self):
        self._random = random.Random(1)

    def events(self, log, times):
        for at in times:
            yield {"eventId": self._random.getrandbits(63), "eventLogDate": format_time(at)}


@pytest.fixture
def world(world):
    world.activity = BareActivity()
    return world
