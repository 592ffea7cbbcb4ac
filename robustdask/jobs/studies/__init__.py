"""Studies of runs and methods, each of which stands alone.

``agreement`` compares runs' events. ``clustering`` groups a run's accounts, and ``clustering_report`` makes a
watch list of the groups. ``backtest`` replays a history morning by morning, and ``monte_carlo`` repeats the
paper's simulation study.
"""
