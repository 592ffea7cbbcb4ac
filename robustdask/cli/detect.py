"""``robustdask detect``."""

import json
from collections.abc import Callable
from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.ingest import reader_options
from robustdask.methods import catalog
from robustdask.readers.options import ReadOptions

_SCREENING = ("min_changes", "dormant_days", "edge_days")


class _Numbers(click.ParamType):
    """Numbers between commas."""

    name = "numbers"

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        try:
            return tuple(self.kind(part) for part in value.split(",") if part.strip())
        except ValueError:
            self.fail(f'"{value}" is not a list of numbers such as 7,30', param, ctx)


def method_flags(*, stepping_only: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add --option and the flags that the built-in methods declare: all, or those of methods that update."""
    types: dict[str, Any] = {"integer": int, "number": float, "integers": _Numbers(int)}

    def add_flags(function: Callable[..., None]) -> Callable[..., None]:
        function = click.option(
            "--option",
            "further",
            multiple=True,
            metavar="NAME=VALUE",
            help="An option of a method from another package, as JSON or text; may be repeated.",
        )(function)
        for flag in reversed([flag for flag in catalog.FLAGS if flag.stepping or not stepping_only]):
            name = flag.option.replace("_", "-")
            spelling = f"--{name}/--no-{name}" if flag.takes == "switch" else f"--{name}"
            add = click.option(
                spelling, type=types.get(flag.takes), default=None, metavar=flag.placeholder, help=flag.help
            )
            function = add(function)
        return function

    return add_flags


def further_option(text: str) -> tuple[str, Any]:
    """The name and value in an --option."""
    name, equals, value = text.partition("=")
    if not equals:
        raise click.UsageError(f'--option takes NAME=VALUE, not "{text}".')
    try:
        return name.replace("-", "_"), json.loads(value)
    except (ValueError, RecursionError):
        return name.replace("-", "_"), value


@click.command("detect", short_help="Find spikes and level shifts.")
@click.argument("source", metavar="STORE_OR_FILE")
@click.option(
    "--out",
    required=True,
    metavar="RUN",
    help="Where to store the run. Repeat a stopped command to resume it.",
)
@click.option(
    "--method",
    type=click.Choice(list(catalog.installed())),
    default=catalog.DEFAULT_METHOD,
    show_default=True,
    help="The detector.",
)
@table_output.events_file
@table_output.top
@table_output.quantile
@click.option("--from", "--start", "start", metavar="DATE", help="First day to analyse, as YYYY-MM-DD.")
@click.option("--until", metavar="DATE", help="Last day to analyse.")
@click.option(
    "--screen/--no-screen",
    default=None,
    help="Leave out inactive accounts.  [default: the method's choice]",
)
@click.option(
    "--min-changes",
    type=int,
    metavar="N",
    help="Screening: fewest days with a change, per 730.  [default: 103]",
)
@click.option(
    "--dormant-days", type=int, metavar="N", help="Screening: flat days that mean dormant.  [default: 200]"
)
@click.option(
    "--edge-days",
    type=int,
    metavar="N",
    help="Screening: days at each end in which to be open.  [default: 31]",
)
@click.option("--sample", type=int, metavar="N", help="Analyse a random sample of N accounts.")
@click.option("--ids", metavar="FILE", help="Analyse the accounts in this file, one id a line.")
@click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    help="Analyse the accounts with this attribute; may be repeated.",
)
@click.option("--seed", type=int, metavar="S", help="Seed of every random choice.  [default: 0]")
@click.option("--degree", type=int, metavar="N", help="Degree of the trend.  [default: 2]")
@click.option(
    "--periods", type=_Numbers(float), metavar="A,B", help="Lengths of the cycles in days.  [default: 7,30]"
)
@click.option(
    "--coverage", type=float, metavar="SHARE", help="Share of days that trimmed fits keep.  [default: 0.75]"
)
@click.option(
    "--search", type=click.Choice(["fast", "appendix"]), help="How trimmed fits are found.  [default: fast]"
)
@method_flags()
@shared_options.overwrite
@shared_options.runs_on_dask
@reader_options
def command(
    source: str,
    out: str,
    events: str | None,
    overwrite: bool,
    read_options: ReadOptions,
    further: tuple[str, ...],
    **flags: Any,
) -> None:
    """Find spikes and level shifts in a store or a file of balances.

    The flags from --layout on say how to read a file, as in "robustdask ingest".

    \b
    Examples:
      robustdask detect bank.zarr --out run.zarr --events events.csv
      robustdask detect balances.csv --out run.zarr --top 100 --from 2023-01-01
    """
    from robustdask.execution.precompiling import compiling_ahead
    from robustdask.jobs import sources
    from robustdask.jobs.fitting.detect import check_out, detect
    from robustdask.methods.detectors import check_options
    from robustdask.methods.screening import Screening
    from robustdask.store.folder import locate

    given = {name: value for name, value in flags.items() if value is not None}
    rules = {name: given.pop(name) for name in _SCREENING if name in given}
    if rules:
        if given.get("screen") is False:
            raise click.UsageError("--no-screen does not go with the flags that adjust the screening.")
        given["screen"] = Screening(**rules)
    own_options = dict(map(further_option, further))
    check_options(given["method"], own_options)
    paths = [flags[flag.option] for flag in catalog.FLAGS if flag.takes == "path"]
    table_output.check_table_file(
        events,
        overwrite,
        outputs=[out],
        inputs=[source, flags["ids"], read_options.opening, read_options.attributes, *paths],
    )
    check_out(locate(out), overwrite)
    rehearsals = catalog.rehearsals(given["method"])
    with compiling_ahead(rehearsals), sources.opened(source, read_options, locate(out)) as data:
        run = detect(data, out=out, overwrite=overwrite, **given | own_options)
    table_output.record_run(run)
    click.echo(run)
    table_output.show_events(run.events, events, overwrite)
