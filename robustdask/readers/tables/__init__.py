"""Stage 1: any source as tables of cells. It starts at ``formats.open_tables``."""
