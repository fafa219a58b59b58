"""Segments that arrive in pieces stored by place: the blocks of a label volume, or igneous's `.frags`."""
