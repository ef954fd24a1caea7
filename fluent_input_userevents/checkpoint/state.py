"""The checkpoint's one small JSON record, which is stored beside its tables."""

from typing import Literal

import msgspec

from ..errors import Error
from ..net.pacing import Traffic
from ..text import printable
from ..times import DAY, MINUTE, Span
from .progress import Progress
from .tenant import Tenant

SHORTEST_OUTAGE = 15 * MINUTE  # without an error
OUTAGES_KEPT = 3
REMIND_AFTER = 7 * DAY
SHORTEST_TERM, LONGEST_TERM = 2, 32  # polls


class CountLimit(msgspec.Struct):
    """The most events that one count may cover, after RSA has failed on a larger range.

    The limit ends after two polls. Each time that RSA then fails again, it lasts twice as long.
    So a passing failure is soon forgotten, and a lasting one is seldom provoked.
    """

    events: int = 0
    term: int = 0
    polls_left: int = 0

    def allows(self, events: int) -> bool:
        return not self.polls_left or events <= self.events

    def lower(self, failed_events: int) -> None:
        smaller = failed_events * 2 // 3
        if self.polls_left:
            self.events = min(self.events, smaller)
            return
        # What worked last time is doubled, in case that was lower than it had to be.
        self.events = min(2 * self.events, smaller) if self.term else smaller
        self.term = self.polls_left = min(max(2 * self.term, SHORTEST_TERM), LONGEST_TERM)

    def lift(self) -> None:
        self.events = self.term = self.polls_left = 0

    def end_poll(self) -> None:
        if self.polls_left:
            self.polls_left -= 1
        else:  # A whole poll has worked without the limit.
            self.lift()


class Service(msgspec.Struct):
    """What has been learnt of RSA. It is stored because an adapter lives for only one poll."""

    skew: int = 0  # how far its clock is ahead of the host's
    wait_until: int = 0  # from a Retry-After, by the host's clock
    failed_window: Span | None = None  # the range that it last failed to serve
    unfinished_window: Span | None = None  # a poll was cut short in this window
    count_limit: CountLimit = msgspec.field(default_factory=CountLimit)
    unordered_until: int = 0  # it lately served events that were not oldest first
    warned_until: int = 0  # a wrong count before here earns no further warning


class Failure(msgspec.Struct):
    at: int
    message: str
    code: int = Error.exit_code


class Outage(msgspec.Struct):
    span: Span  # from one good poll to the next
    cause: str  # the last error, or "" if the collector did not run


class Health(msgspec.Struct):
    """How the polls went. Times are by the host's clock, which is all that `status` has."""

    created: int = 0
    last_success: int | None = None
    last_error: Failure | None = None
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    pauses: list[int] = []  # the last two between good polls
    outages: list[Outage] = []  # the last few
    notices: dict[str, int] = {}  # when each lasting notice was last given

    @property
    def failure(self) -> Failure | None:
        """The last error, unless a poll has succeeded since."""
        error = self.last_error
        return error if error and error.at >= (self.last_success or 0) else None

    @property
    def longest_usual_pause(self) -> int:
        """The collector may run every few seconds or once a day, so this is learnt from it."""
        return max(3 * min(self.pauses, default=0), SHORTEST_OUTAGE)

    def has_said(self, notice: str, now: int) -> bool:
        """Say whether a lasting notice was given so lately that it need not come again."""
        return abs(now - self.notices.get(notice, 0)) < REMIND_AFTER

    def note_said(self, notice: str, now: int) -> None:
        recent = {name: at for name, at in self.notices.items() if self.has_said(name, now)}
        self.notices = {notice: now, **recent}

    def note_failure(self, error: Error, now: int) -> None:
        self.last_error = Failure(now, printable(str(error)), error.exit_code)
        if self.last_success:  # A clock that was fast must not make this look recovered.
            self.last_success = min(self.last_success, now)

    def note_pause(self, pause: Span, failure: Failure | None) -> None:
        """Note the time between two good polls, and the error in between, if there was one."""
        if failure or pause.length > self.longest_usual_pause:
            outage = Outage(pause, failure.message if failure else "")
            self.outages = [*self.outages, outage][-OUTAGES_KEPT:]
        self.pauses = [*self.pauses, pause.length][-2:]


class Counters(msgspec.Struct):
    delivered: int = 0
    late: int = 0  # of `delivered`, the ones that showed after their time had been read
    resent: int = 0  # deliveries that were forgotten and made again; not among `delivered`
    owed: int = 0  # forgotten, and not yet made again
    excluded: int = 0  # left out by --exclude-code; not among `delivered`


class Target(msgspec.Struct, frozen=True):
    """Where a run delivers to."""

    kind: Literal["archive", "python", "receiver", "shipper", "stdout", "terminal"]
    place: str = ""  # an archive's folder or a receiver's address, if known

    @property
    def destination(self) -> str:
        """The kind of destination: archive, pipeline, python or stdout."""
        shared = {"receiver": "pipeline", "shipper": "pipeline", "terminal": "stdout"}
        return shared.get(self.kind, self.kind)

    def __str__(self) -> str:
        names = {
            "archive": "the archive",
            "python": "a Python program",
            "receiver": "the Forward receiver",
            "shipper": "a shipper",
            "stdout": "standard output",
            "terminal": "a terminal",
        }
        at = " at" if self.kind == "shipper" else ""
        return f"{names[self.kind]}{at} {self.place}" if self.place else names[self.kind]


class RouteMemory(msgspec.Struct):
    """Whose checkpoint this is, and how its latest collector was run."""

    feeds: Target | None = None
    joined: int | None = None  # the position at which it took over from another destination
    joined_from: str = ""  # that one's kind
    started: int = 0  # by the host's clock
    options: dict[str, str] | None = None  # those that shape the records; not noted before 1.4
    repeats: bool = False  # The latest request has even an archive write events a second time.


class State(msgspec.Struct):
    progress: Progress = msgspec.field(default_factory=Progress)
    service: Service = msgspec.field(default_factory=Service)
    health: Health = msgspec.field(default_factory=Health)
    counters: Counters = msgspec.field(default_factory=Counters)
    route: RouteMemory = msgspec.field(default_factory=RouteMemory)
    tenant: Tenant | None = None

    @property
    def last_active(self) -> int:
        error = self.health.last_error
        return max(self.route.started, self.health.last_success or 0, error.at if error else 0)
