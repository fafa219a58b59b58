# A folder of meshes on this machine, built on its cores. Relative paths count from this file.
sources:
  - meshes
  # - more/**/*.ply
output: meshes-lod

# These meshes are in voxels of 4 x 4 x 40 nm.
unit: nm
scale: [4, 4, 40]

# Ids for files that are not named by one, and labels, numbers and tags for the viewer.
# table: segments.csv

# By default all cores and all memory may be used.
workers: 4
memory: 16GB

report_html: report.html
