"""Fitting a Dask DataFrame, in passes over partitions that are never collected."""
