"""The volume whose slices are shown with the meshes."""
