"""The adaptive detector. Start at ``block``, which takes each account down one of two paths.

Transactions: ``payments``, then ``shapes``, then ``moves``. Noise about a trend: ``dynamics``, which
fits the ``cycles``, then ``noise``.
"""
