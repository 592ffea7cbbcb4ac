"""Stage 3: rows as records on disk. It starts at ``collection.collect``."""
