"""Running batches on threads, processes or Dask, and resuming. It knows no mathematics."""
