"""What only Fluent Bit does to Loki: it retries chunks in any order, and lengthens lines."""

import pytest
from support.loki import TENANT, Loki
from support.shippers import RealShipper, collector_in, free_port
from support.world import ShiftedClock, ids, parse_lines, wait_until

from fluent_input_userevents.times import HOUR, MINUTE

pytestmark = [pytest.mark.integration, pytest.mark.slow]


def options_for(live, loki):
    to = ["--destination", "loki", "--destination-url", loki.url, "--destination-tenant", TENANT]
    return [*live.common, *to]


def wait_for_everything(live, loki):
    query = ["query", "--limit=0", "--batch=10", "--since=6h", "--output=raw", '{job="userevents"}']

    def arrived():
        records = parse_lines(loki.logcli(*query))
        return set(ids(records)) == set(live.stored["user"]) and records

    return wait_until(arrived, "every event", 60)


@pytest.mark.parametrize("version", ["3.2", "5.1"])
def test_a_chunk_that_is_hours_older_than_the_last_is_kept(live, version):
    with Loki(live.home / "loki") as loki:
        options = [*options_for(live, loki), "--forward", f"127.0.0.1:{free_port()}"]
        with RealShipper("fluent-bit", live, *options, version=version) as shipper:
            shipper.start()
            one_poll = [word for word in collector_in(shipper.text)[1:] if word != "--follow"]
            now = live.clock
            for behind in (0, 2 * HOUR):  # The second is as if a retry had been overtaken.
                live.clock = ShiftedClock(now, -behind)
                live.spread(20, over=MINUTE)
                live.run(*one_poll)
                wait_for_everything(live, loki)


def test_a_chunk_of_long_escaped_lines_gets_through(live):
    live.add(range(live.now - MINUTE, live.now - MINUTE + 30), userId="é" * 100_000)
    with (
        Loki(live.home / "loki") as loki,
        RealShipper("fluent-bit", live, *options_for(live, loki)) as shipper,
    ):
        shipper.start()
        records = wait_for_everything(live, loki)
    assert not [name for record in records for name in record if name.startswith("arrival")]
