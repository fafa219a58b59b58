# Settings for `meshlod build --config FILE`. Flags override them.
# Relative paths count from this file. Only the first two keys are needed.

# A label volume, or mesh files, folders, globs or bucket URLs.
# A mesh file named by an integer keeps it as its segment id.
sources:
  - meshes

# The mesh folder to write: a path, gs://bucket/folder or s3://bucket/folder.
output: meshes-lod

# Where the meshes lie: nm = unit * affine(scale * stored + offset).
# The unit is by default mm for AIMS, MNI, GIFTI and FreeSurfer, um for LONI, and nm otherwise.
# unit: um
# scale: [4, 4, 40]
# offset: [0, 0, 0]
# affine: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]

# A spreadsheet or lookup table that gives ids to file names, and names, colours and numbers to the viewer.
# table: segments.csv

# With a hierarchy in the table, mesh each region with all its parts.
# parents: true

# Join supervoxels into neurons, by a table of two columns.
# mapping: roots.csv

# Make one object of each volume among the sources. A probability map also needs a threshold.
# masks: false
# threshold: 0.5

# Split each surface into a segment for each label.
# label_files: [lh.aparc.annot, rh.aparc.annot]

# For a label volume: leave out specks, or mesh a coarser scale.
# min_voxels: 100
# mip: 1

# smooth suits atlases and scans, and compact takes the fewest bytes. auto chooses by the voxels' size and number.
# detail: auto

# How far the finest level may lie from the source. By default surfaces stay exact, and volumes get one voxel.
# max_error: 40nm

# Levels, cell size and shard counts follow from the data.
# bits: 16
# unsharded: false

# A second run is an update. With this, it also removes segments whose source is gone.
# prune: true

# Name the meshes in the info of the segmentation volume that holds `output`.
# link_volume: segmentation

# What `meshlod view`, `link` and `site` open on, when given this file.
# image: scan.nii.gz
# segment: [17, 53]
# orientation: left

# Save the report as a page too.
# report_html: report.html

# By default the build uses every core of this machine, and stays within its memory.
# workers: 8
# memory: 32GB

# Or run on a batch queue (slurm, lsf, sge or pbs). `options` go to dask-jobqueue.
# cluster:
#   kind: slurm
#   options: {cores: 8, memory: 32GB, walltime: "02:00:00"}
