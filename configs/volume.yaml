# A label volume, meshed on this machine's cores. Relative paths count from this file.
# It may be precomputed, Zarr or N5, here or in a bucket, or a file such as atlas.nii.gz.
sources: segmentation
output: meshes-lod

# For a precomputed volume, these two lines in place of `output` make the viewer find the meshes.
# output: segmentation/mesh
# link_volume: segmentation

# Which scale to mesh, where 0 is the finest, and how far the meshes may lie from its voxels.
mip: 0
max_error: 1voxel

# Join supervoxels into neurons, by a table of two columns.
# mapping: roots.csv

# Leave out dust.
min_voxels: 100

# Try a part, or a few labels, first.
# box: [0, 0, 0, 512, 512, 256]
# ids: [17, 53]

# Needed where the file gives none, as most TIFF stacks do.
# voxel_size: [8, 8, 40]
# unit: nm

# Names, colours, numbers and tags for the labels.
# table: labels.csv
# If it gives a hierarchy, mesh each region with all its parts.
# parents: true
