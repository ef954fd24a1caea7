"""The checkpoint's one small record, beside the ledger. docs/delivery.md gives the format."""

import msgspec

from ..errors import Error
from ..net.traffic import Traffic
from ..times import Span
from .tenant import Tenant


class Failure(msgspec.Struct):
    at: int
    message: str
    code: int = Error.exit_code


class State(msgspec.Struct):
    # By the host's clock, which is all that `status` has:
    created: int = 0
    last_success: int | None = None
    last_error: Failure | None = None
    wait_until: int = 0  # from a Retry-After

    # By the service's clock:
    begun: bool = False  # until then, the times below mean nothing
    origin: int = 0  # events up to here were never asked for
    position: int = 0  # read up to here
    checked: int = 0  # what was read up to here added up, or was compared
    reread_to: int = 0  # the second reading is planned up to here
    rewound_from: int = 0  # the position before the last rewind
    swept: int = 0  # when all of retention was last compared
    sweeping_from: int | None = None  # where an unfinished sweep goes on
    warned_until: int = 0  # a wrong count before here earns no further warning
    lost: list[Span] = []  # purged by RSA before they were read

    # What has been learnt of RSA:
    skew: int = 0  # how far its clock is ahead of the host's
    failed_window: Span | None = None  # the range that it last failed to serve
    count_limit: int | None = None  # a range of more events than this is counted in parts
    count_error: int = 0  # all its counts are off by this much

    tenant: Tenant | None = None
    delivered: int = 0
    resent: int = 0  # deliveries that were forgotten and made again; not among `delivered`
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    owed: int = 0  # forgotten, and not yet made again
    archived: dict[str, tuple[int, int]] = {}  # by file: its inode, and the bytes in the ledger
    late: int = 0  # of `delivered`, the ones that showed after their time had been read

    @property
    def reached(self) -> int:
        return max(self.position, self.rewound_from)
