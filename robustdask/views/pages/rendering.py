"""Filling the Jinja templates in ``views/templates``, and writing the result as a file."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from robustdask import __version__
from robustdask.phrases import amount, counted
from robustdask.store import exports, folder
from robustdask.views import wording


def write_page(
    template: str, make_context: Callable[[], dict[str, Any]], path: folder.PathLike, *, overwrite: bool
) -> Path:
    """Fill a template with the values from ``make_context``, which are all escaped, and write the page.

    Gathering the values is slow, so ``make_context`` is called only once the file is known to be writable.
    """

    def render() -> bytes:
        page = _environment().get_template(template).render(make_context())
        return page.encode(errors="backslashreplace")

    return exports.write_output(path, (".html", ".htm"), render, overwrite=overwrite)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("robustdask.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        thousands="{:,}".format,
        cell=wording.format_cell,
        amount=amount,
        counted=counted,
        legible=wording.legible_text,
        meaning=wording.pattern_meaning,
        pattern=wording.pattern_of,
        pattern_label=wording.pattern_label,
        day="{:%Y-%m-%d}".format,
        moment="{:%Y-%m-%d %H:%M} UTC".format,
    )
    environment.tests.update(known=pd.notna, any=any)
    environment.globals.update(version=__version__)
    return environment
