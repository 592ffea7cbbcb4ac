"""Stage 2: each table's shape, its columns' roles and its spellings. It starts at ``roles.find_layouts``."""
