"""Times and durations, as people type them."""

import pytest

from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import format_time, parse_duration, parse_moment


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2026-05-01", "2026-05-01T00:00:00.000Z"),
        (" 2026-05-01 11:22 ", "2026-05-01T11:22:00.000Z"),
        ("2026-05-01t11:22:33z", "2026-05-01T11:22:33.000Z"),
        ("2026-05-01T11:22:33.123456789+05:30", "2026-05-01T05:52:33.123Z"),
        ("2026-05-01 11:22:33-00:00", "2026-05-01T11:22:33.000Z"),
        ("2026-05-01T11:22:33.000 UTC", "2026-05-01T11:22:33.000Z"),
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00:00.000Z"),
        ("1777634553", "2026-05-01T11:22:33.000Z"),
        ("1777634553120", "2026-05-01T11:22:33.120Z"),
        ("90m", "2027-01-15T06:30:00.000Z"),
        ("36H", "2027-01-13T20:00:00.000Z"),
        ("7d", "2027-01-08T08:00:00.000Z"),
        ("1h30m", "2027-01-15T06:30:00.000Z"),
        ("999999999w", "1970-01-01T00:00:00.000Z"),
    ],
)
def test_times(typed, meant):
    assert format_time(parse_moment(typed).at(1_800_000_000_000)) == meant


@pytest.mark.parametrize("typed", ["05/01/2026", "5.1.26", "01-05-2026 11:22"])
def test_ambiguous_dates(typed):
    with pytest.raises(UsageError, match="ambiguous"):
        parse_moment(typed)


@pytest.mark.parametrize("typed", ["", "7", "20260501", "2026-02-30", "-1h", "2026-05-01 1:00 PM"])
def test_things_that_are_not_times(typed):
    with pytest.raises(UsageError, match="not a time"):
        parse_moment(typed)


@pytest.mark.parametrize("typed", ["0", "0s", "-5", "soon", "nan", "inf"])
def test_things_that_are_not_durations(typed):
    with pytest.raises(UsageError, match="not a length of time"):
        parse_duration(typed)
