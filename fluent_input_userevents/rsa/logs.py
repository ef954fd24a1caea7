"""The logs that RSA exports. All that differs between them is in this table."""

from typing import NamedTuple

from ..errors import UsageError
from ..times import DAY

_USER_ARRAYS = ("userEventLogExportEntries", "elements")


class Log(NamedTuple):
    name: str
    path: str
    retention: int
    page_size: int
    arrays: tuple[str, ...]  # One of these holds the events. Empty means the reply's only array.
    is_documented: bool = False  # Only a documented log warns of a field with a wrong type.

    @property
    def scope(self) -> str:
        return f"rsa.audit.{self.name}"


_ALL = (
    Log("user", "usereventlog/exportlogs", 40 * DAY, 200, _USER_ARRAYS, is_documented=True),
    Log("admin", "adminlog/exportlogs", 90 * DAY, 100, ("elements",)),
    Log("system", "systemlog/exportlogs", 90 * DAY, 100, ()),
)
LOGS = {log.name: log for log in _ALL}


def find_log(name: str) -> Log:
    if log := LOGS.get(name.strip().lower()):
        return log
    raise UsageError(f"There is no log named {name!r}. Choose from {', '.join(LOGS)}.")
