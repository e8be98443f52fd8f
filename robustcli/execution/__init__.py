"""Where runs are made: in local worker processes, or on a Dask cluster."""
