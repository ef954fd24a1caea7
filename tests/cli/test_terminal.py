"""What a person at a terminal sees."""

import json
import os
import pty
import re
from contextlib import suppress

from fluent_input_userevents.times import HOUR


def on_a_terminal(live, *arguments, streams):
    ours, theirs = pty.openpty()
    with (live.home / "events").open("wb") as file:
        process = live.start(*arguments, **{"stdout": file, **dict.fromkeys(streams, theirs)})
    os.close(theirs)
    screen = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while data := terminal.read(65536):
            screen += data
    assert process.wait() == 0
    return screen.decode()


def test_a_terminal_gets_a_progress_bar_and_a_summary(live):
    live.spread(1000, over=20 * HOUR)
    live.tenant.before_page = lambda query: live.tenant.released.wait(0.12)
    screen = on_a_terminal(live, "export", *live.common, "--concurrency", "1", streams=["stderr"])
    assert re.search(r"user \[#+\.*\] +\d+%", screen)
    assert "Delivered 1,000 events" in screen.splitlines()[-1]


def test_an_event_cannot_steer_a_terminal(live):
    name = "é\x1b[2J\x9b2J\u202e"
    live.add([live.now - HOUR], userId=name)
    line = on_a_terminal(live, "export", *live.common, streams=["stdout"]).strip()
    assert line.isprintable() and "é" in line
    assert json.loads(line)["userId"] == name


def test_the_demo_on_a_terminal_fits_one_screen(live):
    lines = on_a_terminal(live, "demo", streams=["stdout", "stderr"]).splitlines()
    assert len(lines) <= 23
    assert max(len(line.replace("\x1b[K", "")) for line in lines) <= 80
    screen = "\n".join(lines)
    assert re.search(
        r"delivers 500 events.*finds it:\n +\d\d:.*total +501 +501 +0\nComplete", screen, re.S
    )
    assert lines[-1].startswith("Next: ")
