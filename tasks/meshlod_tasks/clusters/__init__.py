"""Where tasks run: local processes, a running Dask scheduler, or the jobs of a batch queue."""
