"""Moved to pacing.py."""

from .pacing import Traffic

__all__ = ["Traffic"]
