"""All that a deployed collector talks to: a tenant for each key file named, and a receiver.

It runs in the guest or in a container, and keeps the count of received events in /tmp/received.
"""

import shutil
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from support.receiver import Receiver

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.tools.demo.server import demo_tenant

with ExitStack() as stack:
    receiver = stack.enter_context(Receiver(address=("127.0.0.1", 24224)))
    for path in sys.argv[1:]:
        shutil.copyfile(stack.enter_context(demo_tenant(Clock())).key_file, path)
    while True:
        Path("/tmp/draft").write_text(str(len(receiver.records)))
        Path("/tmp/draft").replace("/tmp/received")
        time.sleep(0.5)
