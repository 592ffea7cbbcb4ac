"""The reader, which turns users' files and tables into daily balances.

Start with ``pipeline.read``, which ``ingest`` and the jobs call. It takes a source through five stages, each
of which imports only those before it:

1. ``formats`` opens the source as ``tables`` of cells. A bank's ``statements`` become tables too.
2. ``layouts`` decides from each table's first rows what its columns are for and how its cells are spelled.
3. ``records`` turns each row into a record of account, day and value, or counts it as skipped. The records
   wait in temporary files (``spill``), so that a source may be larger than memory.
4. ``closes`` reduces transactions, or balances with a time of day, to one closing balance a day.
5. ``lazy_panel`` lays those balances out as a lazy ``balance(series, day)``.

An xarray object needs none of this, and goes through ``labelled`` instead. ``cells`` says what a single cell
means, and ``kernels`` has the compiled loops. Every stage takes the user's ``options``, and adds what it
understood to the ``ingest_report``.

These words are used throughout:

- A *ledger* is a table with a transaction in each row. Its *running balance*, if it has one, is the column
  with the account's balance after each transaction.
- A *close* is an account's balance at the end of a day.
- A column's *role* is what it is for: "id" (the account), "date", "value" (the balance), "amount" and so on.
- A ledger *reconciles* on a day if the previous close plus that day's amounts gives the listed balance.
"""
