"""A bug in one log's thread is never silent."""

import subprocess
import sys

import pytest
from support.faults import answer
from support.world import ids

from fluent_input_userevents.times import HOUR

WITH_A_BUG = """
import sys
from fluent_input_userevents.cli.main import main
from fluent_input_userevents.rsa import pager

broken, first = sys.argv.pop(1), pager.Pager.first
pager.Pager.first = lambda self, window: (
    1 / 0 if self._source.log.name == broken else first(self, window)
)
sys.exit(main())
"""


@pytest.mark.parametrize("broken", ["user", "admin"])
def test_it_ends_the_run_and_stays_in_status(live, broken):
    command = [sys.executable, "-c", WITH_A_BUG, broken, "collect", *live.common]
    command += ["--follow", "--log", "user,admin"]
    run = subprocess.run(command, env=live.environment(), capture_output=True, timeout=120)
    assert run.returncode == 70
    assert f"{broken} log: Unexpected ZeroDivisionError" in run.stderr.decode()
    assert b"Traceback" not in run.stderr
    (status,) = live.run("status", *live.common, "--log", broken, "--json").json["logs"]
    assert "ZeroDivisionError" in status["last_error"]["message"]


@pytest.mark.parametrize("count", [2**64, 2**63 - 1, -(2**64), f'"{2**64}"', "1e30"])
def test_an_absurd_count_is_an_unusable_reply(world, count):
    stored = world.spread(300, over=HOUR)
    absurd = answer(200, f'{{"totalElements":{count},"elements":[]}}'.encode())
    world.tenant.faults.extend([None, absurd] * 12)
    assert ids(world.poll()) == stored
    assert world.verify().total == ("total", 300, 300, 0, 0)
