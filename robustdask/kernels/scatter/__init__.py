"""Robust estimates of the centre and scatter of many series, from section 2.1 of the paper.

Start at ``estimators``. COM and OGK standardise the series (``scales``), make a matrix of pairwise statistics
(``comedian``, ``tau`` or ``qn``), and measure the data along its eigenvectors (``axes``). MRCD is in ``mrcd``
and ``mrcd_starts``, and the non-robust benchmark in ``feau``.
"""
