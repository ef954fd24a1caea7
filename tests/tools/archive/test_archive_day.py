"""The states of a day, and the transitions between them."""

import pytest

from fluent_input_userevents.tools.archive.day import CHANGED, GONE, Day, DayState

NOW = 1000
OPEN = Day().appended(10, "sum", "stamp", NOW)
FINISHED = OPEN.finish(NOW)
EDITED = FINISHED.examined(CHANGED, "edited", NOW)
REMOVED = FINISHED.examined(GONE, "", NOW)


@pytest.mark.parametrize(
    ("day", "state", "takes_events"),
    [
        (Day(), DayState.UNREAD, True),
        (OPEN, DayState.OPEN, True),
        (Day().read(10, "sum", NOW), DayState.OPEN, True),
        (FINISHED, DayState.FINISHED, False),
        (OPEN.examined(GONE, "", NOW), DayState.DAMAGED, False),
        (EDITED.examined("", "restored", NOW), DayState.FINISHED, False),
        (EDITED.accept(NOW), DayState.UNREAD, False),
        (EDITED.accept(NOW).read(9, "other sum", NOW), DayState.FINISHED, False),
        (REMOVED.accept(NOW), DayState.MOVED, False),
        (REMOVED.accept(NOW).examined("", "", NOW), DayState.MOVED, False),
        (REMOVED.accept(NOW).examined("", "put back", NOW), DayState.FINISHED, False),
        (REMOVED.start_over(NOW), DayState.UNREAD, True),
        (REMOVED.expire(NOW), DayState.EXPIRED, False),
    ],
)
def test_transitions(day, state, takes_events):
    assert (day.state, day.takes_events) == (state, takes_events)


def test_a_change_of_content_is_a_later_version_even_if_the_clock_went_back():
    for day in (EDITED.accept(0), EDITED.start_over(0), EDITED.expire(0), EDITED.read(1, "new", 0)):
        assert day.revised > EDITED.revised
    assert EDITED.revised == FINISHED.revised
