"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that already exist.")


def runs_on_dask(function: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler and --quiet to a command, and run it under them."""

    @click.option("--workers", type=int, metavar="N", help="Use N cores of this machine.  [default: all]")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(function)
    def wrapper(workers: int | None, scheduler: str | None, quiet: bool, **arguments: Any) -> None:
        from robustdask import execution

        with execution.using(workers=workers, scheduler=scheduler, progress=False if quiet else None):
            function(**arguments)

    return wrapper
