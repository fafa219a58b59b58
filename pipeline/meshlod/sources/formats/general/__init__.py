"""Formats of general mesh tools."""
