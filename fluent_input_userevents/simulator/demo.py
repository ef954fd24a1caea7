"""The demo's tenant: a day of history, a key file, and new events on request."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..clock import Clock
from ..times import HOUR, SECOND
from .activity import Activity
from .server import Server
from .tenant import Tenant

HISTORY = {"user": 493, "admin": 30, "system": 10}


class Demo:
    def __init__(self, server: Server, directory: Path) -> None:
        # A new name each time: it is a new tenant, and must not meet an older demo's checkpoint.
        name = f"demo-{secrets.token_hex(3)}"
        self.key_file = directory / "demo.key"
        self.key_file.touch(mode=0o600)
        self.key_file.write_text(server.tenant.authority.issue_legacy_key(server.api_url, name))
        self._tenant = server.tenant
        self._activity = Activity(name)
        now = self._tenant.clock.now()
        for log, count in HISTORY.items():
            history = self._activity.history(log, now - 23 * HOUR, now - 2 * SECOND, count)
            self._tenant.logs[log].add(history)
        self._tenant.logs["user"].add(self._activity.push_bombing(now - 2 * HOUR))  # 7 more

    def add_late_event(self, log: str) -> None:
        self._tenant.logs[log].add(
            self._activity.entries(log, [self._tenant.clock.now() - 3 * HOUR])
        )

    def add_events(self) -> None:
        now = self._tenant.clock.now()
        self._tenant.logs["user"].add(self._activity.entries("user", [now - 300, now]))


@contextmanager
def demo_tenant(clock: Clock) -> Iterator[Demo]:
    with Server(Tenant(clock)) as server, tempfile.TemporaryDirectory(prefix="userevents-") as home:
        yield Demo(server, Path(home))
