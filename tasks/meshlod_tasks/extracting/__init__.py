"""From voxels to pieces, a task for each run of blocks."""
