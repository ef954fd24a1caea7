"""A checkpoint remembers where its events go."""

import os
import pty

import pytest
from support.receiver import Receiver
from support.world import ids, parse_lines

from fluent_input_userevents.times import HOUR


@pytest.fixture
def terminal():
    near, far = pty.openpty()
    yield far
    os.close(far)
    os.close(near)


@pytest.mark.parametrize("by_hand", [["collect"], ["verify", "--repair"]], ids=" ".join)
def test_a_terminal_gets_no_event_that_is_meant_for_an_archive(live, terminal, by_hand):
    archive = live.home / "the archive"
    live.spread(3, over=HOUR, ago=HOUR)
    live.collect("--archive", archive)
    live.spread(3, over=HOUR, ago=2 * HOUR)
    refusal = live.run(*by_hand, *live.common, stdout=terminal, code=2).err
    assert f"--archive '{archive}'" in refusal and "userevents export" in refusal
    assert live.collect("--archive", archive).err == ""
    lines = b"".join(file.read_bytes() for file in archive.glob("*.ndjson"))
    assert ids(parse_lines(lines)) == live.stored["user"]


def test_nor_one_that_is_meant_for_a_receiver(live, terminal):
    with Receiver() as receiver:
        live.collect("--forward", receiver.address)
        assert f"--forward {receiver.address}" in live.collect(stdout=terminal, code=2).err


def test_nor_one_that_is_meant_for_a_shipper(live, terminal):
    live.run(*live.common, program="fluent-input-userevents")
    refusal = live.run(*live.common, program="fluent-input-userevents", stdout=terminal, code=2)
    assert "start the shipper" in refusal.err


def test_any_other_change_warns_once_and_the_terminal_stays_refused(live, terminal):
    live.collect("--archive", live.home / "archive")
    stored = live.spread(3, over=HOUR)
    changed = live.collect()
    assert changed.ids == stored and "now go to standard output" in changed.err
    assert live.collect().err == ""
    live.collect(stdout=terminal, code=2)


def test_a_checkpoint_that_only_printed_may_use_a_terminal(live, terminal):
    live.collect()
    live.spread(1, over=HOUR)
    assert "now go to a terminal" in live.collect(stdout=terminal).err
    assert live.state.counters.delivered == 1
