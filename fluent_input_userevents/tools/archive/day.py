"""One day of an archive: what its file should hold, its states, and every change between them.

    From                Transition      To          When
    UNREAD, OPEN        appended        OPEN        A page is written.
    UNREAD              read            OPEN        A file that is new to us is read to its end.
    OPEN                finish          FINISHED    The collector has passed the day's end.
    any                 examined        DAMAGED     The file does not hold what it should.
    DAMAGED             examined        as before   The file was restored.
    MOVED, EXPIRED      examined        FINISHED    The file was put back.
    DAMAGED             accept          MOVED       A person removed the file on purpose.
    DAMAGED             accept          UNREAD      A person changed it. Once read, it is FINISHED.
    DAMAGED             start_over      UNREAD      Other files now hold all that it lacks.
    OPEN                start_over      UNREAD      We removed half a line that was recorded.
    FINISHED, DAMAGED   expire          EXPIRED     It is past --archive-keep, and sound or gone.

A `Day` is frozen. A transition returns the next one, which the caller puts into the manifest.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from ...rsa.events import Event
from ...times import DAY, YEAR_9999

Time = Annotated[int, msgspec.Meta(ge=-DAY, le=YEAR_9999)]

# What can be wrong with a day's file. These words are stored, and are shown after its name.
GONE = "is gone"
SHRUNK = "has shrunk"
CHANGED = "has changed"
BROKEN_GZIP = "is not a whole gzip file"
CANNOT_BE_READ = "cannot be read"
LINE_TOO_LONG = "has a line that is too long to be an event"
COPIES_DIFFER = "is there both plain and compressed, and the two differ"


class DayState(Enum):
    UNREAD = auto()  # There is no file yet, or its content is not recorded yet.
    OPEN = auto()  # The file may grow.
    FINISHED = auto()  # The file must stay as it is, plain or compressed.
    DAMAGED = auto()
    MOVED = auto()
    EXPIRED = auto()


class Day(msgspec.Struct, omit_defaults=True, frozen=True):
    """The fields are the stored format. Sizes and checksums are of the uncompressed content."""

    events: int = 0
    first: Time | None = None
    last: Time | None = None
    size: int = 0  # Until the file has been read, this is only a minimum.
    sha256: str = ""  # empty until the file has been read.
    finished: bool = False
    absent: Literal["", "moved", "expired"] = ""  # why the file need not be there.
    accepted: bool = False  # A person changed the file, and said that this was meant.
    revised: int = 0  # Of two versions of a day, the one that was revised later is right.

    # The result of the last examination. It stands for as long as the file keeps this stamp.
    stamp: str = ""
    problem: str = ""
    looked: int = 0

    @property
    def state(self) -> DayState:
        if self.problem:
            return DayState.DAMAGED
        if self.absent:
            return DayState.MOVED if self.absent == "moved" else DayState.EXPIRED
        if not self.sha256:
            return DayState.UNREAD
        return DayState.FINISHED if self.finished else DayState.OPEN

    @property
    def takes_events(self) -> bool:
        return self.state in (DayState.UNREAD, DayState.OPEN) and not self.finished

    @property
    def is_sound(self) -> bool:
        """Whether the file held what it should when it was last examined."""
        return self.state in (DayState.OPEN, DayState.FINISHED)

    @property
    def may_lack_events(self) -> bool:
        """Whether events that were written to the file may have left it, on purpose or not."""
        return bool(self.problem or self.absent or self.accepted)

    # Counting events, as a step towards `appended` or `read`.

    def counting(self, events: Sequence[Event], now: int) -> "Day":
        """Add events to the count and to the span of times."""
        times = [event.at for event in events]
        first = min(times) if self.first is None else min(self.first, *times)
        # A date that looks wrong may be right, so it too keeps the file from being deleted.
        times += [event.claimed for event in events if event.claimed and event.claimed <= now]
        last = max(self.last or 0, *times)
        return replace(self, events=self.events + len(events), first=first, last=last)

    def uncounted(self) -> "Day":
        """Start the count again, before the file is read from its beginning."""
        return replace(self, events=0)

    # Transitions.

    def appended(self, size: int, sha256: str, stamp: str, now: int) -> "Day":
        looked = self.looked if self.size else now  # A file that we begin need not be read back.
        return replace(self, size=size, sha256=sha256, stamp=stamp, looked=looked)._revised(now)

    def read(self, size: int, sha256: str, now: int) -> "Day":
        day = replace(self, size=size, sha256=sha256)
        return day if sha256 == self.sha256 else day._revised(now)

    def examined(self, problem: str, stamp: str, now: int) -> "Day":
        """Note how the file compared with this entry. The stamp is empty if there is no file."""
        day = replace(self, problem=problem, stamp=stamp, looked=now if stamp else self.looked)
        is_back = self.absent and stamp and not problem
        return replace(day, absent="")._revised(now) if is_back else day

    def stamped(self, stamp: str) -> "Day":
        """Note that the content is in a new file. An empty stamp has it examined again."""
        return replace(self, stamp=stamp)

    def finish(self, now: int) -> "Day":
        return replace(self, finished=True)._revised(now)

    def expire(self, now: int) -> "Day":
        return replace(self, absent="expired", finished=True, problem="")._revised(now)

    def accept(self, now: int) -> "Day":
        if self.problem == GONE:
            return replace(self, absent="moved", finished=True, problem="")._revised(now)
        day = Day(0, self.first, self.last, finished=True, accepted=True, revised=self.revised)
        return day._revised(now)

    def start_over(self, now: int) -> "Day":
        return Day(revised=self.revised)._revised(now)

    def _revised(self, now: int) -> "Day":
        return replace(self, revised=max(now, self.revised + 1))
