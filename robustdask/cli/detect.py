"""``robustdask detect``."""

from typing import Any

import click

from robustdask.cli import options, results
from robustdask.cli.ingest import reader_options
from robustdask.readers.options import ReadOptions

_METHODS = ("har", "nhar", "com", "ogk", "mrcd", "feau", "adaptive")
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


@click.command("detect", short_help="Find spikes and level shifts.")
@click.argument("source", metavar="STORE_OR_FILE")
@click.option(
    "--out",
    required=True,
    metavar="RUN",
    help="Where to store the run. Repeat a stopped command to resume it.",
)
@click.option("--method", type=click.Choice(_METHODS), default="har", show_default=True, help="The detector.")
@results.events_file
@results.top
@results.quantile
@click.option("--from", "--start", "start", metavar="DATE", help="First day to analyse, as YYYY-MM-DD.")
@click.option("--until", metavar="DATE", help="Last day to analyse.")
@click.option(
    "--screen/--no-screen",
    default=None,
    help="Leave out inactive accounts.  [default: yes, except with adaptive]",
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
@click.option(
    "--lags",
    type=_Numbers(int),
    metavar="A,B",
    help="har: spans of the past means; 1 is RobAR(1).  [default: 1,7,30]",
)
@click.option(
    "--model", metavar="MODEL", help="nhar: apply this saved model, or an nhar run's, and train none."
)
@click.option("--train-sample", type=int, metavar="N", help="nhar: accounts to train on.  [default: 28425]")
@click.option("--raw/--no-raw", default=None, help="com, ogk, mrcd, feau: score balances, not residuals.")
@click.option("--eigen", metavar="HOW", help="com, ogk, mrcd: auto, exact or streamed.")
@click.option("--scale", metavar="NAME", help="com, ogk, mrcd: the robust scale, such as tau or qn for mrcd.")
@click.option("--target", metavar="NAME", help="mrcd: identity or equicorrelation.")
@click.option(
    "--subset-fraction", type=float, metavar="SHARE", help="mrcd: share of days kept.  [default: 0.75]"
)
@click.option(
    "--false-alarm-rate", type=float, metavar="RATE", help="adaptive: false alerts per account and year."
)
@options.overwrite
@options.runs_on_dask
@reader_options
def command(
    source: str, out: str, events: str | None, overwrite: bool, read_options: ReadOptions, **flags: Any
) -> None:
    """Find spikes and level shifts in a store or a file of balances.

    The flags from --layout on say how to read a file, as in "robustdask ingest".

    \b
    Examples:
      robustdask detect bank.zarr --out run.zarr --events events.csv
      robustdask detect balances.csv --out run.zarr --top 100 --from 2023-01-01
    """
    from robustdask.jobs import sources
    from robustdask.jobs.detect import check_out, detect
    from robustdask.methods.screening import Screening
    from robustdask.store.folder import locate

    given = {name: value for name, value in flags.items() if value is not None}
    rules = {name: given.pop(name) for name in _SCREENING if name in given}
    if rules:
        if given.get("screen") is False:
            raise click.UsageError("--no-screen does not go with the flags that adjust the screening.")
        given["screen"] = Screening(**rules)
    check_out(locate(out), overwrite)
    results.check_table_file(events, overwrite)
    with sources.opened(source, read_options, locate(out)) as data:
        run = detect(data, out=out, overwrite=overwrite, **given)
    results.record_run(run)
    click.echo(run)
    results.show_events(run.events, events, overwrite)
