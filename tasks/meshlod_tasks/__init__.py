"""Run meshlod builds on Dask."""
