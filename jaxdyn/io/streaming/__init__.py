"""Streams a sweep into a Zarr store, from which it can resume."""
