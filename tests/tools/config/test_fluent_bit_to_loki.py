"""What only Fluent Bit does to Loki: it retries chunks in any order, and lengthens lines."""

import pytest
from support.loki import TENANT, Loki
from support.shippers import RealShipper, collector_in, free_port
from support.world import ShiftedClock, ids, parse_lines, wait_until

from fluent_input_userevents.times import HOUR, MINUTE

pytestmark = [pytest.mark.integration, pytest.mark.slow]


@pytest.mark.parametrize("version", ["3.2", "5.1"])
def test_a_chunk_that_is_hours_older_than_the_last_is_kept(live, version):
    with Loki(live.home / "loki") as loki:
        options = [*live.common, "--forward", f"127.0.0.1:{free_port()}", "--destination", "loki"]
        options += ["--destination-url", loki.url, "--destination-tenant", TENANT]

        def has_everything():
            query = "query", "--limit=0", "--since=6h", "--output=raw", '{job="userevents"}'
            return set(ids(parse_lines(loki.logcli(*query)))) == set(live.stored["user"])

        with RealShipper("fluent-bit", live, *options, version=version) as shipper:
            shipper.start()
            one_poll = [word for word in collector_in(shipper.text)[1:] if word != "--follow"]
            now = live.clock
            for behind in (0, 2 * HOUR):  # The second is as if a retry had been overtaken.
                live.clock = ShiftedClock(now, -behind)
                live.spread(20, over=MINUTE)
                live.run(*one_poll)
                wait_until(has_everything, "the events", 60)
