"""Everything that robustdask keeps on disk or in object storage, and how it is committed.

``schema`` and ``headers`` declare the formats. Each kind of stored thing has a module: ``balances``, ``runs``
with its ``fits``, ``alerts``, ``models``, ``scatter`` and ``clusterings``. ``appending`` adds days to
balances by the rule in ``merging``. Beneath them, ``folder`` and ``staging`` commit a thing as a whole,
``locks`` admits one writer, ``arrays`` reads and writes Zarr, and ``disk`` makes files durable.
"""
