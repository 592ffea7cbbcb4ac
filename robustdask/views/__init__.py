"""What people look at: plots, HTML pages, the notebook explorer and the demonstration.

Read it in this order:

- ``history`` reads one account with its fit and scores, and ``wording`` puts an event into words.
- ``figures`` draws the matplotlib figures of ``robustdask.plot``.
- ``evidence`` gathers all that bears on one alert, and the state of the whole bank.
- ``pages`` and ``templates`` turn the evidence into the HTML files that ``report`` and ``case_file`` write.
- ``explorer`` shows the same evidence in a notebook, and records verdicts.
- ``demo`` runs all of it on a simulated bank.

``accessor`` stands apart: it adds ``.robust`` to xarray objects.
"""
