"""Turn surface meshes into Neuroglancer's multi-resolution format."""
