"""Deliver every RSA ID Plus audit event, once. The names below are the whole public API."""

from .errors import CredentialsError, Error, ServiceError, UsageError
from .library import read_events

__version__ = "1.3.0"
__all__ = ["CredentialsError", "Error", "ServiceError", "UsageError", "read_events"]
