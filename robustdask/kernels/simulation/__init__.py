"""The day-by-day loops of the simulators."""
