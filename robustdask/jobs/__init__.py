"""Whole jobs: what one call of the API, or one command, does from its input to its commit.

``sources`` opens what a job was given, and ``runs`` holds a fit with its events. ``daily`` changes a run each
morning, ``fitting`` makes one, and ``studies`` compares them. Each imports only those named before it.
"""
