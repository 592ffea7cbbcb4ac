"""Numerical engines: NumPy in, NumPy out, with no xarray, Dask or I/O.

A kernel is a function that numba compiles. Most take a block of accounts, as an array (series, day) in which
NaN marks a missing day. To follow ``detect --method har``, read:

1. ``activity``, which counts what screening needs.
2. ``trend``, the trimmed fit of trend and cycles. Its search is ``lts``, whose step is ``concentration``.
3. ``residual_streams`` and ``har``, the trimmed autoregression. Its search is ``contest``.
4. ``scores``, then ``echoes`` and ``typology``, which turn high scores into typed events.

The other methods have ``nhar``, ``scatter``, ``adaptive`` and ``monitor``. All of them build on ``simd``,
``sums`` and ``medians``. ``jit`` has the decorators that compile a function; ``caching``, ``linking``,
``porting`` and ``precompile_calls`` only shorten the wait for the compiler.
"""
