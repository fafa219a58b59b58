# The demo's label volume, which `python scripts/demo_volume.py` writes. Relative paths count from this file.
sources: ../demo/volume
table: ../demo/volume/names.csv

# The meshes go into the volume, whose info then names them.
output: ../demo/volume/mesh
link_volume: ../demo/volume
