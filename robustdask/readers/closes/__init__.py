"""Stage 4: entries as one close a day, by ``ledger.close_ledger`` or ``entries.close_by_time``."""
