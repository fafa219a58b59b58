"""Folders, buckets and web addresses behind one interface."""
