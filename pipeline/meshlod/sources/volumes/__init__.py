"""Label volumes: one module for each format, and one interface for reading a box of voxels."""
