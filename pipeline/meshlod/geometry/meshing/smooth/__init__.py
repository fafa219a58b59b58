"""Surfaces that follow the smooth shape that the voxels were sampled from. Begin reading at surface.py."""
