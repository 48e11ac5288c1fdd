"""Where batches of paths are computed: on this machine, or on a Dask cluster."""
