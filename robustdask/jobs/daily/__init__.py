"""Daily operation: updates, feed checks, alerts and undo."""
