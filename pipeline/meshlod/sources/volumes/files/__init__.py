"""Volumes that are one file, or a header and its data, or a stack of slices."""
