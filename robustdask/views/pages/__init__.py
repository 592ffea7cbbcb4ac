"""The parts of the HTML pages: the full report, the morning's page and the case file."""
