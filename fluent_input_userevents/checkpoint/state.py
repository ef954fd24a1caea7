"""The checkpoint's one small record, beside its tables. docs/delivery.md gives the format."""

from typing import Literal

import msgspec

from ..errors import Error
from ..net.traffic import Traffic
from .progress import Progress
from .service import Service
from .tenant import Tenant


class Failure(msgspec.Struct):
    at: int
    message: str
    code: int = Error.exit_code


class Health(msgspec.Struct):
    """Times are by the host's clock, which is all that `status` has."""

    created: int = 0
    last_success: int | None = None
    last_error: Failure | None = None
    traffic: Traffic = msgspec.field(default_factory=Traffic)


class Counters(msgspec.Struct):
    delivered: int = 0
    late: int = 0  # of `delivered`, the ones that showed after their time had been read
    resent: int = 0  # deliveries that were forgotten and made again; not among `delivered`
    owed: int = 0  # forgotten, and not yet made again


class Target(msgspec.Struct, frozen=True):
    """Where a run delivers to."""

    kind: Literal["archive", "receiver", "shipper", "stdout", "terminal"]
    place: str = ""  # an archive's folder or a receiver's address, if known


class RouteMemory(msgspec.Struct):
    latest: Target | None = None
    feeds: Target | None = None  # the latest that was an archive, a receiver or a shipper


class State(msgspec.Struct):
    progress: Progress = msgspec.field(default_factory=Progress)
    service: Service = msgspec.field(default_factory=Service)
    health: Health = msgspec.field(default_factory=Health)
    counters: Counters = msgspec.field(default_factory=Counters)
    route: RouteMemory = msgspec.field(default_factory=RouteMemory)
    tenant: Tenant | None = None
