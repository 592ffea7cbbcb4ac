"""Simulated accounts with known events.

``simulate`` is the entry. It makes clean balances with ``bank`` or ``paper``, adds spikes, shifts and decays
with ``planting``, and adds whole incidents with ``cases``. ``random_streams`` gives an account the same
numbers in any block.
"""
