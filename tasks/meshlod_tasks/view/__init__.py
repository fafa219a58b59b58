"""Show a dataset in the real Neuroglancer, served from this machine."""

DEFAULT_SHOWN = 500
"""How many segments the first frame selects at most."""
