"""The schema, and reading and writing Zarr safely."""
