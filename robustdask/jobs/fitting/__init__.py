"""Fitting: a first detection, and a refit.

``detect`` and ``refit`` check a request and hand it to ``fit``, which runs ``first_pass`` over the blocks of
accounts, selects the events and commits the run.
"""
