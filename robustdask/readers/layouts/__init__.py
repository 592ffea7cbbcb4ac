"""Stage 2: decide each table's shape, its columns' roles, and how its dates and numbers are spelled.

``plan.plan_tables`` runs the stage, and its result for each table is a ``Plan``. Read these first:

- ``layout`` is what is decided, ``sample`` is the evidence, and ``draft`` is a decision in progress.
- ``roles`` calls the steps in order. An option always wins, then what the figures prove, then the headers.

The steps are ``wide``, ``days``, ``running_balance``, ``amounts``, ``accounts``, ``balance_or_amount``,
``row_markers``, ``currencies`` and ``attributes``. A doubt that could change the balances is never guessed:
it is refused, with the option that settles it. ``spelling`` and ``margins`` then complete the plan.
"""
