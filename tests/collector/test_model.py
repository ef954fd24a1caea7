"""Arrivals, lateness, purges, faults and crashes, mixed. MODEL_EXAMPLES makes it run longer."""

import json
import os
import random
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support.bare_events import BareActivity
from support.faults import QUICK_FAULTS, dated
from support.world import VirtualClock, World, ids

from fluent_input_userevents.collector import delivery
from fluent_input_userevents.errors import ServiceError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import DAY, HOUR, SECOND

QUICK = settings(
    max_examples=int(os.environ.get("MODEL_EXAMPLES", 15)),
    stateful_step_count=30,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


class Crash(Exception):
    pass


@seed(2026)
class Collector(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home = tempfile.TemporaryDirectory()
        self.world = World(Path(self.home.name), VirtualClock()).__enter__()
        self.world.activity = BareActivity()
        self.scale = LOGS["user"].page_size // 20  # The numbers below are for pages of 20.
        self.received = Counter()
        self.may_repeat = Counter()
        self.purged = set()

    @initialize(shuffled=st.booleans())
    def start(self, shuffled):
        if shuffled:
            self.world.tenant.order = lambda query, entries: sorted(
                entries, key=lambda entry: (entry[0], random.random())
            )
        self.world.spread(45 * self.scale, over=2 * DAY)

    @rule(
        count=st.sampled_from([0, 3, 42]),
        ago=st.sampled_from([0, 5 * SECOND, 3 * HOUR, 23 * HOUR, 9 * DAY]),
        step=st.sampled_from([0, 0.7, SECOND]),
    )
    def arrive(self, count, ago, step):
        self.world.add(self.world.now - ago - n * step for n in range(count * self.scale or 1))

    @rule(ms=st.sampled_from([SECOND, 30 * SECOND, 2 * HOUR, 26 * HOUR]))
    def pass_time(self, ms):
        self.world.wait(ms)

    @rule(count=st.integers(1, 60), mid_read=st.booleans())
    def purge(self, count, mid_read):
        def purge_once(query):
            if query.number > 0 or not mid_read:
                self.world.tenant.before_page = lambda query: None
                self.purged.update(self.world.purge(-(-count * self.scale // 10)))

        self.world.tenant.before_page = purge_once

    @rule(names=st.lists(st.sampled_from([None, *QUICK_FAULTS]), max_size=8))
    def fail(self, names):
        self.world.tenant.faults.extend(map(QUICK_FAULTS.get, names))

    @rule(crash_at=st.integers(0, 4), written=st.booleans(), concurrency=st.sampled_from([1, 4]))
    def poll(self, crash_at, written, concurrency):
        countdown = iter(range(crash_at, -(10**6), -1))

        def sink(records):
            if next(countdown) == 0:
                if written:
                    self.received.update(ids(records))
                    self.may_repeat.update(ids(records))
                raise Crash
            self.received.update(ids(records))

        with suppress(Crash, ServiceError):
            self.world.poll(sink=sink, concurrency=concurrency)

    @rule(replies=st.lists(st.booleans(), max_size=12))
    def serve_from_a_stale_replica(self, replies):
        """It lacks whatever arrives from now on."""
        self.world.tenant.go_stale(replies)

    @rule(cap=st.sampled_from([None, 50, 100]), stops_paging=st.booleans())
    def cap_counts(self, cap, stops_paging):
        self.world.tenant.cap = cap and cap * self.scale
        self.world.tenant.cap_stops_paging = stops_paging

    @rule(place=st.floats(0, 0.999), counts_fail=st.booleans())
    def break_a_row(self, place, counts_fail):
        if entries := self.world.tenant.logs["user"].entries:
            self.world.tenant.bad_rows.add(entries[int(place * len(entries))][1])
            self.world.tenant.bad_rows_fail_counts = counts_fail

    @rule(after=st.integers(0, 3), jump=st.sampled_from([DAY, 365 * DAY, -DAY, -365 * DAY]))
    def jump_the_date(self, after, jump):
        self.world.tenant.faults.extend([None] * after + [dated(jump)])

    @precondition(lambda self: self.world.path.exists() and self.world.state.progress.begun)
    @rule()
    def verify_deeply(self):
        # No client can see what every reply withholds, so only one of them may be stale.
        self.world.tenant.keep_one_stale_reply()
        with suppress(ServiceError):
            verification = self.world.verify(deep=True)
            if not (verification.gaps or any(verification.total[3:])):
                start, end = verification.span
                held = self.world.tenant.logs["user"].entries
                due = {str(json.loads(body)["eventId"]) for at, body in held if start < at <= end}
                assert due <= set(self.received), "verify passed a loss"

    def teardown(self):
        try:
            self.world.tenant.behave()
            for _ in range(3):
                self.world.wait(HOUR)
                self.received.update(ids(self.world.poll()))
            lost = set(self.world.stored["user"]) - self.purged - set(self.received)
            assert not lost, "events were lost"
            assert not self.world.state.progress.lost
            assert all(n <= 1 + self.may_repeat[key] for key, n in self.received.items())
        finally:
            self.world.__exit__()
            self.home.cleanup()


@pytest.mark.usefixtures("small_pages")
def test_nothing_is_lost_and_only_a_crashed_batch_repeats():
    run_state_machine_as_test(Collector, settings=QUICK)


@pytest.mark.slow
def test_the_same_with_pages_of_the_real_size():
    run_state_machine_as_test(Collector, settings=QUICK)


@pytest.mark.usefixtures("small_pages")
@pytest.mark.slow
def test_the_model_catches_recording_before_the_output_confirms(monkeypatch):
    deliver = delivery.Delivery.deliver

    def record_first(*arguments):
        batches = list(deliver(*arguments))
        yield from batches
        return sum(map(len, batches))

    monkeypatch.setattr(delivery.Delivery, "deliver", record_first)
    once = settings(QUICK, phases=[Phase.generate], report_multiple_bugs=False)
    with pytest.raises(AssertionError, match="events were lost"):
        run_state_machine_as_test(Collector, settings=once)
