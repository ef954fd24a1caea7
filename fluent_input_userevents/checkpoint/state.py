"""The checkpoint's one small record, beside the ledger. docs/delivery.md gives the format."""

import msgspec

from ..times import Span
from .tenant import Tenant


class Failure(msgspec.Struct):
    at: int
    message: str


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
    settled: int = 0  # counts compared up to here
    rewound_from: int = 0
    swept: int = 0  # when all of retention was last compared
    warned_until: int = 0  # a wrong count before here earns no further warning
    lost: list[Span] = []  # purged by RSA before they were read

    tenant: Tenant | None = None
    delivered: int = 0
    late: int = 0  # of those, the ones that a difference in counts brought to light

    @property
    def reached(self) -> int:
        return max(self.position, self.rewound_from)
