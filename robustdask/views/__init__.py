"""What people look at: plots, the explorer and the report."""
