"""Studies of runs and methods: agreement, clustering and the Monte Carlo study."""
