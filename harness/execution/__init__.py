"""Where a study's tasks run: in local processes, or on a Dask cluster."""
