"""Where the work is done: in this process, or on a Dask cluster."""
