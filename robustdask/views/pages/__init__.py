"""The parts of the HTML pages: the full report, the morning's page and the case file.

``rendering`` fills a template with a *context*, the dictionary of its values. ``morning`` builds the context
of the morning's page from ``news``, ``cards`` and ``diagnostics``. A card shows one alert, with ``charts``
and a ``statement_excerpt``. ``drawing`` turns the charts into SVG paths.
"""
