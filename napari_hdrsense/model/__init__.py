"""The values that every other part passes around. Nothing here loads numba, dask or Qt on import."""
