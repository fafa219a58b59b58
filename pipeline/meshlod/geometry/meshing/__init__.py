"""Turn labelled voxels into closed surfaces: `block` meshes a block, and `gather` joins the pieces."""
