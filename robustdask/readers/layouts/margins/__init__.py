"""The margins of a table: the titles, headings and footers around its rows, as an exported statement has.

They may name the account of each section, and state balances. Such lines can be anywhere in the file, so a
table of one account is scanned once before it is read. ``search`` runs the steps: ``survey`` makes that scan,
``sections`` and ``stated_balances`` interpret it, and ``findings`` holds the result.
"""
