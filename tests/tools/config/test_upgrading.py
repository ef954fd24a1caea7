"""Configurations of releases 1.2 and 1.3 in the real shippers, and the move to a new one."""

import re
from pathlib import Path

import pytest
from support.shippers import RealShipper, is_provisional, recorded
from support.world import PROGRAMS, wait_until

from fluent_input_userevents.times import HOUR

pytestmark = pytest.mark.integration


def released_configuration(live, file_name, release="1.2"):
    text = (Path(__file__).with_name(f"release-{release}") / file_name).read_text()
    for example, ours in {
        "/opt/userevents/bin": PROGRAMS,
        "/etc/userevents": live.home,
        "/var/lib/userevents": live.directory,
    }.items():
        text = text.replace(example, str(ours))
    return re.sub(r"(interval\w*:? )30", r"\g<1>1", text)


@pytest.mark.parametrize("name", ["fluent-bit", "fluentd", "vector"])
def test_an_old_file_runs_and_a_new_one_delivers_what_it_left_in_the_buffer(live, name):
    stored = live.spread(1000, over=HOUR)
    with RealShipper(name, live, *live.common) as old:
        old.file.write_text(released_configuration(live, old.file.name))
        old.start()
        old.wait_for(stored)
        old.flowing.clear()
        left = live.add([live.now] * 1000)
        wait_until(lambda: recorded(live) >= 2000 and not is_provisional(live), "the buffer")
        # Fluentd parses the last lines of a run only when that run has ended.
        polled = live.state.health.last_success
        wait_until(lambda: live.state.health.last_success > polled, "the next poll")
        old.kill_together()
    live.purge(2000)  # Only the buffer can deliver them now.
    with RealShipper(name, live, *live.common, "--log", "user,admin", "--interval", "1s") as new:
        new.start()
        assert len(set(left) - old.ids) > 500
        new.wait_for({*left, *live.add([live.now])} - old.ids, seconds=40)


@pytest.mark.parametrize("name", ["fluent-bit", "fluentd"])
def test_a_new_file_sends_again_what_the_old_files_pipe_left_provisional(live, name):
    stored = live.spread(3000, over=HOUR)
    with RealShipper(name, live, *live.common) as old:
        old.file.write_text(released_configuration(live, old.file.name, "1.3"))
        old.flowing.clear()
        old.start()
        wait_until(lambda: recorded(live) >= 2000, "the buffer")
        old.kill_together()
    assert is_provisional(live)
    with RealShipper(name, live, *live.common) as new:
        new.start()
        new.wait_for(set(stored) - old.ids, seconds=40)
        wait_until(lambda: live.state.counters.resent and not is_provisional(live), "the resend")
        assert "warning" not in new.log.read_text()
