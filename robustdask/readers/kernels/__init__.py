"""The reader's compiled loops, which work on plain arrays.

``texts`` numbers accounts and parses numbers. ``placing`` sorts records and lays balances out by day.
``ledger`` finds each day's closing balance in a ledger's rows.
"""
