"""Numerical engines: NumPy in, NumPy out, with no xarray, Dask or I/O."""
