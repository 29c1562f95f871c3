"""Running one job on many items: in local processes, or on a Dask cluster."""
