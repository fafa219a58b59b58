"""The Neuroglancer output format, each writer beside its reader."""
