"""Options that several commands share."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any

import click

from robustdask.cli.unattended import record as record
from robustdask.cli.unattended import summarised

overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that already exist.")
reviewer = click.option("--by", metavar="NAME", help="Who is recorded.  [default: the user who is logged in]")


def execution_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler and --quiet to a command, and run it under them."""

    @click.option("--workers", type=int, metavar="N", help="Use N cores of this machine.  [default: all]")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(function)
    def wrapper(workers: int | None, scheduler: str | None, quiet: bool, **arguments: Any) -> None:
        from robustdask import execution
        from robustdask.execution.compiling import announcing_compilation
        from robustdask.execution.progress import logging_every_step

        progress = False if quiet else None
        with (
            logging_every_step(),
            nullcontext() if quiet else announcing_compilation(),
            execution.using(workers=workers, scheduler=scheduler, progress=progress),
        ):
            function(**arguments)

    return wrapper


def json_summary(function: Callable[..., None]) -> Callable[..., None]:
    """Add --json to a command. What the command gives to ``record`` is the summary's result."""

    @click.option("--json", "as_json", is_flag=True, help="Print only a JSON summary, even on failure.")
    @wraps(function)
    def wrapper(as_json: bool, **arguments: Any) -> None:
        with summarised() if as_json else nullcontext():
            function(**arguments)

    return wrapper


def runs_here(function: Callable[..., None]) -> Callable[..., None]:
    """Add --quiet and --json to a command that computes nothing on Dask."""

    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(function)
    def wrapper(quiet: bool, **arguments: Any) -> None:
        from robustdask.execution.progress import showing

        with showing(False) if quiet else nullcontext():
            function(**arguments)

    return json_summary(wrapper)


def runs_on_dask(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options of a job: --workers, --scheduler, --quiet and --json."""
    return json_summary(execution_options(function))
