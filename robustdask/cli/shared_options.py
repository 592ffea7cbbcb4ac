"""Options that several commands share, as decorators."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any

import click

from robustdask.cli.unattended import printing_json_summary

overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    help="Replace outputs that already exist. Without this flag, they are an error.",
)
reviewer_option = click.option(
    "--by",
    metavar="NAME",
    help="The reviewer's name for the log. It is not authenticated.  [default: the user who is logged in]",
)


def execution_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler and --quiet to a command, and run it under them."""

    @click.option("--workers", type=int, metavar="N", help="Use N cores of this machine.  [default: all]")
    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler has this address, such as tcp://HOST:8786.",
    )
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


def json_option(function: Callable[..., None]) -> Callable[..., None]:
    """Add --json to a command. The facts that it passes to ``record_result`` are the JSON's ``result``."""

    @click.option(
        "--json",
        "as_json",
        is_flag=True,
        help="Print one JSON object in place of the results, even on failure.",
    )
    @wraps(function)
    def wrapper(as_json: bool, **arguments: Any) -> None:
        with printing_json_summary() if as_json else nullcontext():
            function(**arguments)

    return wrapper


def output_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --quiet and --json to a command that computes nothing on Dask."""

    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(function)
    def wrapper(quiet: bool, **arguments: Any) -> None:
        from robustdask.execution.progress import showing_progress

        with showing_progress(False) if quiet else nullcontext():
            function(**arguments)

    return json_option(wrapper)


def job_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler, --quiet and --json to a command that computes on Dask."""
    return json_option(execution_options(function))
