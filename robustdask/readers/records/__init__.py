"""Stage 3: turn every row into a record on disk, or count it as skipped.

``collection.collect`` runs the stage. On several threads, ``reader`` parses each batch, ``triage`` sets aside
the rows that are not data, and ``row_kinds`` reads a ledger's rows. On one thread, ``numbering`` then numbers
the accounts, ``attributes`` gathers what describes them, and ``details`` keeps a ledger's text. ``id_checks``
and ``describe`` add to the report, and ``openings`` adds the balances that the user gave.
"""
