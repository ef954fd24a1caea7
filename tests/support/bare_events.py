"""Fixtures that make the tests of the core cheap: bare events, and small pages."""

import random

import pytest

from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import format_time


class BareActivity:
    """Makes events with only an id and a date, which is all that the core reads."""

    def __init__(self):
        self.shown = lambda at: at  # This gives the date that an event stored at `at` shows.
        self._random = random.Random(1)

    def events(self, log, times):
        for at in times:
            date = format_time(self.shown(at))
            yield {"eventId": self._random.getrandbits(63), "eventLogDate": date}


@pytest.fixture
def world(world):
    world.activity = BareActivity()
    return world


@pytest.fixture
def small_pages(monkeypatch):
    """Pages of 20 events, so that a tenth of the events make as many pages and windows."""
    monkeypatch.setitem(LOGS, "user", LOGS["user"]._replace(page_size=20))
