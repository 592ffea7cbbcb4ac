"""Users' files in, balances out.

``ingest`` and the jobs call ``pipeline.read``, which takes a balance through five stages. Each imports only
those before it.

1. ``formats``: a source becomes ``tables`` of cells. Banks' ``statements`` become tables with fixed roles.
2. ``layouts``: readings of each table are weighed against its rows, and one becomes its plan.
3. ``records``: each row becomes a record of account, day and value in a ``spill`` on disk, or is counted as
   skipped.
4. ``closes``: a ledger's transactions, or balances with a time of day, become one close a day.
5. ``panel``: the closes are laid out as a lazy ``balance(series, day)``.

An xarray object goes through ``labelled`` instead. ``cells`` says what a cell means: a known word, a date or
a number. Every stage takes ``options`` and adds to the ``report``.
"""
