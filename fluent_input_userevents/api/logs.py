"""The logs that RSA exports. They differ in this table and nowhere else."""

from typing import NamedTuple

from ..errors import UsageError
from ..times import DAY


class Log(NamedTuple):
    name: str
    path: str
    scope: str
    retention: int
    page_size: int
    arrays: tuple[str, ...]  # where the events are; none means "the envelope's only array"
    text_members: tuple[str, ...] = ()  # documented as strings: anything else earns a warning


_USER_TEXT = (
    *("eventType", "eventLevel", "eventCategory", "eventCode", "eventDescription", "tenantId"),
    *("customerName", "serverIPAddress", "sourceIPAddress", "userId", "application", "method"),
    *("deviceName", "deviceId", "policyId", "policyName", "authenticationDetails"),
    *("assuranceLevel", "userActivityId", "transactionId"),
)

LOGS = {
    log.name: log
    for log in (
        Log(
            "user",
            "usereventlog/exportlogs",
            "rsa.audit.user",
            retention=40 * DAY,
            page_size=200,
            arrays=("userEventLogExportEntries", "elements"),
            text_members=_USER_TEXT,
        ),
        Log("admin", "adminlog/exportlogs", "rsa.audit.admin", 90 * DAY, 100, ("elements",)),
        Log("system", "systemlog/exportlogs", "rsa.audit.system", 90 * DAY, 100, ()),
    )
}


def find_log(name: str) -> Log:
    if log := LOGS.get(name.strip().lower()):
        return log
    raise UsageError(f"There is no log named {name!r}. Choose from {', '.join(LOGS)}.")
