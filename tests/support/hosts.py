"""The former name of support.shippers."""

from .shippers import RealShipper as Host
from .shippers import free_port, kill_tree, original, recorded

__all__ = ["Host", "free_port", "kill_tree", "original", "recorded"]
