"""Folders, buckets and web addresses behind one interface."""

from meshlod.storage.locations import forget_stores, locate, normalize, open_relative, open_store
from meshlod.storage.store import Denied, Entry, Store, is_temporary

__all__ = [
    "Denied",
    "Entry",
    "Store",
    "forget_stores",
    "is_temporary",
    "locate",
    "normalize",
    "open_relative",
    "open_store",
]
