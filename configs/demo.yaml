# The demo. `python scripts/demo_meshes.py` writes its sources, which are in nanometres.
# Relative paths count from this file.
sources: ../demo/sources
output: ../demo/mesh
