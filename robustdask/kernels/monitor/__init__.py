"""The statistics of ``monitor``: what is known about a move on its day, and how it is judged."""
