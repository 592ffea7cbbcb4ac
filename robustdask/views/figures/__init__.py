"""The matplotlib figures that ``robustdask.plot`` exports, grouped by what they show.

Start with ``style``, which all of them use for axes, colours and legends. ``fonts`` serves ``style``.
"""
