"""The day-by-day loops of the simulators: ``accounts`` runs bank accounts, and ``events`` plants in them."""
