"""Mathematics on arrays: pure JAX, with no files and no xarray."""
