"""One run from start to end, its Dask graph, and builds in parts."""
