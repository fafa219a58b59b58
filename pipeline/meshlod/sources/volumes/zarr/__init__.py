"""Zarr and N5, with the metadata that OME and others put beside them."""
