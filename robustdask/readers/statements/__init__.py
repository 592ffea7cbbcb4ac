"""Stage 1 for the banking standards, each of which becomes a ledger whose columns have fixed roles.

Read ``statement`` first. ``bai2``, ``camt``, ``mt940`` and ``ofx`` each have a ``SIGNATURE`` that recognises
the format, and a ``parse`` that yields a ``Statement`` at a time. ``qif`` has no balances, so it makes its
table directly.
"""
