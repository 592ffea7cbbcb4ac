"""The statistical methods, which apply ``kernels`` to blocks of accounts and label the results.

Start at ``analysis``, which takes a block through ``screening``, the ``trend``, one of the ``detectors`` and
``events``. ``thresholds`` decides which scores count, and ``catalog`` lists the methods. To add a method,
read ``detectors.base``.

``mapping`` and ``block_tasks`` spread such work over Dask's blocks. ``scatter`` and ``nhar_training`` serve
particular detectors, ``features`` and ``kmeans`` the clustering, and ``subsets`` and ``sample_comparison``
the work on samples. ``precompiling`` has spare cores compile a method's kernels on a first run.

"The paper" is Maddanu, Proietti and Crupi, *Anomaly Detection in High-Dimensional Bank Account Balances via
Robust Methods*, arXiv:2511.11143.
"""
