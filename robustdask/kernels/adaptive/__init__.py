"""The numerical work of the adaptive detector, which learns a model of each account.

Start at ``block``, which takes each account down one of two paths, by its *dynamics*:

- A random walk of transactions goes through ``payments``, which finds the moves that recur, ``shapes``, which
  splits the rest into spikes, decays and shifts, and ``moves``, which scores those.
- Noise about a smooth trend goes through ``dynamics``, which recognises it and fits its ``cycles``, and
  ``noise``, which tests each day.

``constants`` has every number that decides a result, and ``records`` what the steps pass to each other. A
day's *surprise* is its change minus the payments that were expected. An unknown day is NaN, so ``x == x``
asks whether x is known.
"""
