"""Makes up believable events for a company. Addresses are from the documentation ranges."""

import random
import threading
import uuid
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import Any

import msgspec

from ...times import format_time

_USERS = ("a.okafor", "b.lindqvist", "c.nguyen", "d.patel", "e.rossi", "f.haddad", "g.novak")
_USERS_BEYOND_ASCII = ("josé.muñoz", "zoë.müller", "佐藤.花子", "иван.петров")
_APPLICATIONS = ("Corporate VPN", "My Page", "Payroll", "Wiki", None)
_STEPS = {
    2: ("notice", "Authentication method locked."),
    103: ("notice", "Authenticate OTP accepted."),
    104: ("error", "Authenticate OTP rejected."),
    201: ("notice", "LDAP password accepted."),
    215: ("error", "LDAP user name or password rejected."),
    340: ("notice", "FIDO authentication succeeded."),
    701: ("notice", "Approve authentication succeeded."),
    702: ("error", "Approve request was not answered."),
    703: ("error", "Approve request was denied by the user."),
    940: ("error", "Password succeeded, but policy denies this user."),
    3000: ("notice", "Device registered."),
    20301: ("notice", "Multifactor authentication started."),
    20302: ("notice", "Multifactor authentication succeeded."),
    20303: ("error", "Multifactor authentication failed."),
}
# Each kind of sign-in has a weight, a method, and the codes of its events in order.
_SIGN_INS = (
    (40, "Approve", (201, 20301, 701, 20302)),
    (15, "Authenticate OTP", (201, 20301, 103, 20302)),
    (15, "FIDO", (20301, 340, 20302)),
    (8, "Password", (215,)),
    (5, "Approve", (201, 20301, 702, 20303)),
    (5, "Approve", (201, 20301, 703, 703, 703, 20303)),
    (5, "Authenticate OTP", (201, 20301, 104, 104, 104, 2, 20303)),
    (3, "Password", (201, 940)),
    (4, None, (201, 3000)),
)
_ADMIN_ACTIVITIES = (
    (80001, "SIGNIN_SUCCESS", "SUCCESS"),
    (80002, "SIGNIN_FAILURE", "FAIL"),
    (80003, "LOCKED_ADMIN_ACCOUNT", "SUCCESS"),
    (80007, "SIGNOUT", "SUCCESS"),
    (80100, "PUBLISH", "SUCCESS"),
)
_SYSTEM_EVENTS = ((2505, "notice", "Directory sync finished."), (2507, "error", "Sync failed."))

StoredEvent = tuple[float, bytes]  # The event's time in epoch milliseconds, and its JSON.
_time = itemgetter(0)


class Store:
    """Holds one log's events in time order."""

    def __init__(self) -> None:
        self.entries: list[StoredEvent] = []
        self._lock = threading.Lock()

    def add(self, entries: Iterable[StoredEvent]) -> None:
        # The list is replaced and never changed, so that readers need no lock.
        with self._lock:
            self.entries = sorted([*self.entries, *entries], key=_time)

    def select(
        self, start: float, end: float, offset: int, limit: int
    ) -> tuple[int, list[StoredEvent]]:
        """Return the number of events after `start` and up to `end`, and one page of them."""
        entries = self.entries
        low, high = (bisect_right(entries, bound, key=_time) for bound in (start, end))
        return max(high - low, 0), entries[low + offset : min(low + offset + limit, high)]


def _step(code: int) -> dict[str, Any]:
    level, description = _STEPS[code]
    return {
        "eventType": "user",
        "eventLevel": level,
        "eventCategory": "Device Management" if code == 3000 else "Authentication",
        "eventCode": str(code),
        "eventDescription": description,
    }


class Activity:
    """Generates each log's events. The same seed gives the same events."""

    def __init__(self, customer: str, seed: int | None = None) -> None:
        self._customer = customer
        self._random = random.Random(seed)
        self._tenant_id = self._uuid()
        self._customer_id = self._random.randrange(1000, 10_000)
        self._logs = {"user": self._sign_ins(), "admin": self._admin(), "system": self._system()}

    def events(self, log: str, times: list[int]) -> Iterator[dict[str, Any]]:
        """Yield the log's next events, one at each of the times."""
        for at, fields in zip(times, islice(self._logs[log], len(times)), strict=True):
            # RSA documents " UTC" for the user log, and has been seen to send "Z".
            date = format_time(at).replace("Z", " UTC" if log == "user" else "Z")
            yield {"eventId": self._random.getrandbits(63), "eventLogDate": date, **fields}

    def entries(self, log: str, times: list[int]) -> Iterator[StoredEvent]:
        return zip(times, map(msgspec.json.encode, self.events(log, times)), strict=True)

    def history(self, log: str, start: int, end: int, count: int) -> list[StoredEvent]:
        """Return `count` events at random times, with those of one sign-in seconds apart."""
        entries: list[StoredEvent] = []
        transaction, at = None, start
        for event in self.events(log, [start] * count):
            if event.get("transactionId", event["eventId"]) != transaction:
                transaction = event.get("transactionId")
                at = self._random.randint(start + 1, end)
            at = min(at + self._random.randint(50, 4000), end)
            zone = event["eventLogDate"][23:]
            event["eventLogDate"] = format_time(at)[:23] + zone
            entries.append((at, msgspec.json.encode(event)))
        return entries

    def push_bombing(self, end: int) -> list[StoredEvent]:
        """Return an attack: someone who knows a password sends pushes until the user gives in."""
        codes = [703] * 6 + [701]
        times = [end - 40_000 * n for n in reversed(range(len(codes)))]
        entries: list[StoredEvent] = []
        for at, code, event in zip(times, codes, self.events("user", times), strict=True):
            event |= _step(code) | {"method": "Approve", "application": "Corporate VPN"}
            event |= {"userId": "h.silva@example.com", "sourceIPAddress": "198.51.100.66"}
            entries.append((at, msgspec.json.encode(event)))
        return entries

    def _sign_ins(self) -> Iterator[dict[str, Any]]:
        pick = self._random.choice
        while True:
            ((_, method, codes),) = self._random.choices(_SIGN_INS, [s[0] for s in _SIGN_INS])
            shared = {
                "serverIPAddress": "192.0.2.10",
                "tenantId": self._tenant_id,
                "customerName": self._customer,
                "userId": f"{pick(_USERS * 3 + _USERS_BEYOND_ASCII)}@example.com",
                "sourceIPAddress": f"203.0.113.{self._random.randrange(1, 255)}",
                "application": pick(_APPLICATIONS),
                "method": method,
                "deviceName": pick(("Work phone", "Security key", None)),
                "deviceId": None,
                "policyId": None,
                "policyName": "All employees",
                "authenticationDetails": None,
                "assuranceLevel": pick(("Low", "Medium", "High")),
                "verboseFlag": False,
                "userActivityId": None,
                "transactionId": self._uuid(),
            }
            for code in codes:
                yield {**_step(code), **shared}

    def _admin(self) -> Iterator[dict[str, Any]]:
        while True:
            code, key, result = self._random.choice(_ADMIN_ACTIVITIES)
            yield {
                "eventType": "Administration",
                "serverIPAddress": "192.0.2.10",
                "sourceIPAddress": "198.51.100.7",
                "application": "RSA SecurID Access",
                "customerId": self._customer_id,
                "customerName": self._customer,
                "adminUserName": "admin@example.com",
                "adminUserRole": "Super Administrator",
                "activityKey": key,
                "activityCode": code,
                "result": result,
                "reasonKey": "",
                "message": f"admin@example.com: {key.lower().replace('_', ' ')}",
                "requiresPublish": False,
                "targetObject1Name": None,
            }

    def _system(self) -> Iterator[dict[str, Any]]:
        while True:
            code, level, description = self._random.choice(_SYSTEM_EVENTS)
            yield {
                "eventType": "system",
                "eventLevel": level,
                "eventCode": str(code),
                "eventDescription": description,
                "tenantId": self._tenant_id,
            }

    def _uuid(self) -> str:
        return str(uuid.UUID(int=self._random.getrandbits(128), version=4))
