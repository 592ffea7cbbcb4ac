"""What a statement says around its rows: the account that each section is of, and its balances.

These lines can be anywhere in the file, so a table of one account is gone through once before it is read.
"""
