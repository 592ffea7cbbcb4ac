"""``robustdask detect``."""

import json
from collections.abc import Callable
from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.ingest import reader_options
from robustdask.methods import catalog
from robustdask.readers.options import ReadOptions

_SCREENING_FLAGS = ("min_changes", "dormant_days", "edge_days")


class _NumberList(click.ParamType):
    """A flag's value that is a list of numbers with commas between them, such as 7,30."""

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


def method_options(*, stepping_only: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds --option and the flags that the built-in methods declare in ``catalog``.

    With ``stepping_only``, it leaves out the flags of the methods that cannot update.
    """
    types: dict[str, Any] = {"integer": int, "number": float, "integers": _NumberList(int)}

    def add_flags(function: Callable[..., None]) -> Callable[..., None]:
        function = click.option(
            "--option",
            "plugin_options",
            multiple=True,
            metavar="NAME=VALUE",
            help="An option of a method that another package adds. VALUE is JSON or text. May be repeated.",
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


def parse_plugin_option(text: str) -> tuple[str, Any]:
    """Split the NAME=VALUE of an --option. The value is read as JSON if it can be, and else as text."""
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
    help="The folder in which to store the run, such as run.zarr.",
)
@click.option(
    "--method",
    type=click.Choice(list(catalog.installed_methods())),
    default=catalog.DEFAULT_METHOD,
    show_default=True,
    help="The detector. har, nhar, com, ogk, mrcd and feau are the paper's; monitor is made for daily "
    "alerts.",
)
@table_output.events_option
@table_output.top_option
@table_output.quantile_option
@click.option(
    "--from",
    "--start",
    "start",
    metavar="DATE",
    help="First day to analyse, as YYYY-MM-DD.  [default: the data's first day]",
)
@click.option(
    "--until",
    metavar="DATE",
    help='Last day to analyse. "robustdask update" can score the later days.  [default: the data\'s last '
    "day]",
)
@click.option(
    "--screen/--no-screen",
    default=None,
    help="Whether to leave out inactive accounts. The paper's methods do by default.",
)
@click.option(
    "--min-changes",
    type=int,
    metavar="N",
    help="Screening: leave out accounts whose balance changes on fewer than N days in 730. 0 switches "
    "the rule off.  [default: 103]",
)
@click.option(
    "--dormant-days",
    type=int,
    metavar="N",
    help="Screening: leave out accounts whose balance stands still for N days in a row. 0 switches the "
    "rule off.  [default: 200]",
)
@click.option(
    "--edge-days",
    type=int,
    metavar="N",
    help="Screening: leave out accounts with no balance but zero in the first N days, or in the last N. "
    "0 switches the rule off.  [default: 31]",
)
@click.option("--sample", type=int, metavar="N", help="Analyse only a random sample of N accounts.")
@click.option(
    "--ids",
    metavar="FILE",
    help="Analyse only the accounts in this file: one id on each line, or a table with a series column.",
)
@click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    help="Analyse only the accounts with this attribute, such as segment=retail. May be repeated: values "
    "of one attribute are alternatives, and different attributes must all hold.",
)
@click.option("--seed", type=int, metavar="S", help="Seed of every random choice.  [default: 0]")
@click.option(
    "--degree", type=int, metavar="N", help="Degree of each account's polynomial trend.  [default: 2]"
)
@click.option(
    "--periods",
    type=_NumberList(float),
    metavar="A,B",
    help="Lengths in days of the cycles that are fitted with the trend.  [default: 7,30]",
)
@click.option(
    "--coverage",
    type=float,
    metavar="SHARE",
    help="Share of an account's days that a least trimmed squares fit keeps.  [default: 0.75]",
)
@click.option(
    "--search",
    type=click.Choice(["fast", "appendix"]),
    help="How the trimmed fits are found: a fast search, or the 500 random starts of the paper's "
    "appendix.  [default: fast]",
)
@method_options()
@shared_options.overwrite_option
@shared_options.job_options
@reader_options
def command(
    source: str,
    out: str,
    events: str | None,
    overwrite: bool,
    read_options: ReadOptions,
    plugin_options: tuple[str, ...],
    **flags: Any,
) -> None:
    """Find spikes and level shifts in a store or a file of balances, and store the result as a run.

    A run holds the fit and its events, ranked by score. The method chooses the threshold unless you give
    --top or --quantile. Repeat a stopped command to resume it.

    The flags from --layout on say how to read a file, as in "robustdask ingest".

    With --json, the result has run (its path) and the fields of the run's summary, such as accounts,
    analyzed, thresholds, events and highest.

    \b
    Examples:
      robustdask detect bank.zarr --out run.zarr --events events.csv
      robustdask detect balances.csv --out run.zarr --top 100 --from 2023-01-01
    """
    from robustdask.methods.precompiling import compiling_ahead

    # On a first run, the spare cores start compiling while this one is busy with the imports below.
    click.get_current_context().with_resource(compiling_ahead(catalog.precompile_targets(flags["method"])))

    from robustdask.jobs import sources
    from robustdask.jobs.fitting.detect import check_out, detect
    from robustdask.methods.detectors import check_options
    from robustdask.methods.screening import Screening
    from robustdask.store.folder import locate

    options = {name: value for name, value in flags.items() if value is not None}
    rules = {name: options.pop(name) for name in _SCREENING_FLAGS if name in options}
    if rules:
        if options.get("screen") is False:
            raise click.UsageError("--no-screen does not go with the flags that adjust the screening.")
        options["screen"] = Screening(**rules)
    method_settings = dict(map(parse_plugin_option, plugin_options))
    check_options(options["method"], method_settings)
    model_paths = [flags[flag.option] for flag in catalog.FLAGS if flag.takes == "path"]
    table_output.check_table_file(
        events,
        overwrite,
        outputs=[out],
        inputs=[source, flags["ids"], read_options.opening, read_options.attributes, *model_paths],
    )
    check_out(locate(out), overwrite)
    with sources.open_input(source, read_options, locate(out)) as data:
        run = detect(data, out=out, overwrite=overwrite, **options | method_settings)
    table_output.record_run(run)
    click.echo(run)
    table_output.show_events(run.events, events, overwrite)
