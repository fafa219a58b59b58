"""From voxel values to objects: mappings, parents, masks, thresholds and connected parts."""
