"""Stage 4: reduce the entries of stage 3 to one closing balance for each account and day.

``entries`` streams them in order, and its ``close_by_time`` handles balances that have a time of day.
``ledger.close_ledger`` handles transactions: ``signs`` finds the debits, ``overlaps`` finds the rows that two
files share, and ``kept_transactions`` writes the rows out if the user asked for that.
"""
