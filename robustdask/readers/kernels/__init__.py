"""The reader's compiled loops, which work on plain arrays.

``placing`` numbers accounts, sorts records and lays balances out by day. ``ledger`` finds each day's closing
balance in a ledger's rows.
"""
