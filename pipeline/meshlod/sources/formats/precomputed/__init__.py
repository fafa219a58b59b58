"""Neuroglancer's own formats, as sources."""
