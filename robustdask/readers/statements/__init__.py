"""Stage 1 for the banking standards: each becomes a ledger whose columns' roles are fixed."""
