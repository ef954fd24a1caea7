"""How far a log has been read. All times are by RSA's clock, and only this module changes them."""

import msgspec

from ..times import DAY, HOUR, Span


class Bookmark(msgspec.Struct):
    """Where an interrupted comparison continues."""

    at: int | None = None

    def rest_of(self, span: Span) -> Span:
        return span if self.at is None else Span(max(span.start, self.at), span.end)


class Progress(msgspec.Struct):
    begun: bool = False  # Until it is true, the times below mean nothing.
    origin: int = 0  # Events up to here were never asked for.
    position: int = 0  # The log has been read up to here.
    rewound_from: int = 0  # This was the position before the last rewind.
    planned_to: int = 0  # The second reading is queued up to here.
    swept: int = 0  # The last sweep ended at this time.
    sweep: Bookmark = msgspec.field(default_factory=Bookmark)
    recent: Bookmark = msgspec.field(default_factory=Bookmark)
    lost: list[Span] = []  # RSA purged these ranges before they were read.

    @property
    def reached(self) -> int:
        return max(self.position, self.rewound_from)

    def begin(self, origin: int, now: int) -> None:
        self.origin = self.position = self.planned_to = origin
        self.begun, self.swept = True, now

    def inherit(self, origin: int) -> None:
        """Note, before `begin`, that an output already holds the events from this time on."""
        self.origin = origin

    def advance(self, read: Span) -> None:
        """Move the position to the end of a span that was read, unless that would skip time."""
        if read.start <= self.position:
            self.position = max(self.position, read.end)

    def rewind(self, to: int) -> None:
        """Have everything after a time read anew, and later given a second reading."""
        self.rewound_from = self.reached
        self.origin = min(self.origin, to)
        self.position = min(self.position, to)
        self.planned_to = min(self.planned_to, to)

    def cover(self, read: Span) -> Span:
        """Take in a span that was read by other means, if it touches what has been read.

        Return the part of it that lies before the old origin.
        """
        old_origin = self.origin
        if read.start <= self.position and read.end >= self.origin:
            self.origin = min(self.origin, read.start)
            self.position = max(self.position, read.end)
        return Span(self.origin, old_origin)

    def take_aged(self, now: int) -> list[Span]:
        """Return what has become a day old since the last call, cut at the position."""
        aged = Span(max(self.planned_to, self.origin), now - DAY)
        if aged.length < HOUR:
            return []
        self.planned_to = aged.end
        return aged.cut(self.position)

    def is_sweep_due(self, now: int) -> bool:
        return abs(now - self.swept) >= HOUR

    def sweep_soon(self) -> None:
        self.swept -= HOUR

    def end_sweep(self, now: int) -> None:
        self.swept = now

    def keep_within(self, held: Span) -> None:
        """Move every time into the range that RSA holds, since a clock may have been wrong."""
        now = held.end
        self.position = max(min(self.position, max(now, self.origin)), held.start)
        self.rewound_from = min(self.rewound_from, now)
        self.planned_to = min(self.planned_to, now - DAY)
        # A range that RSA still holds is not lost, whatever a wrong clock once said.
        self.lost = [span for span in self.lost if span.end <= held.start + DAY]

    def lose(self, gone: Span) -> None:
        if self.lost and self.lost[-1].end == gone.start:
            gone = Span(self.lost.pop().start, gone.end)
        self.lost.append(gone)
