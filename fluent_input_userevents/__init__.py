"""Deliver every RSA ID Plus audit event, once. The names below are the whole public API."""

from .errors import CheckpointError, CredentialsError, Error, ServiceError, UsageError
from .library import Collector, read_events

__version__ = "1.4.0"
__all__ = [
    "CheckpointError",
    "Collector",
    "CredentialsError",
    "Error",
    "ServiceError",
    "UsageError",
    "read_events",
]
