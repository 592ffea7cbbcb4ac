"""``robustdask simulate``."""

from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.phrases import counted


@click.command("simulate", context_settings={"show_default": True})
@click.argument("store", type=click.Path())
@click.option("--series", type=int, default=1000, metavar="N", help="Number of accounts.")
@click.option("--days", type=int, default=730, metavar="N", help="Number of calendar days.")
@click.option(
    "--model",
    type=click.Choice(["bank", "paper"]),
    default="bank",
    help="Realistic current accounts, or the process of the paper's simulation study.",
)
@click.option("--seed", type=int, default=0, metavar="S", help="The same seed gives the same balances.")
@click.option("--first-day", default="2021-04-01", metavar="DATE", help="The first day, as YYYY-MM-DD.")
@click.option(
    "--contamination", default=0.1, metavar="SHARE", help="Share of accounts that get events; 0 for none."
)
@click.option("--events-per-account", default=1, metavar="N", help="Events in each of those accounts.")
@click.option(
    "--kinds",
    default="AO,LSO,TC",
    metavar="LIST",
    help="Types to plant: AO (spike), LSO (level shift), TC (decaying change).",
)
@click.option("--size", default=4.0, metavar="K", help="Event size, in the account's standard deviations.")
@click.option("--sign", type=int, metavar="1|-1", help="Plant only rises or only falls.  [default: both]")
@click.option(
    "--event-day", type=int, metavar="N", help="Plant on day N, the first being 1.  [default: random]"
)
@click.option(
    "--events",
    type=click.Path(),
    metavar="FILE",
    help="Write the true events to a .csv, .parquet or .xlsx file.",
)
@click.option("--incidents", default=0.0, metavar="SHARE", help="Share of accounts that get an incident.")
@click.option(
    "--patterns", metavar="LIST", help="Patterns of incident, such as emptying,waking.  [default: all]"
)
@click.option("--incidents-after", metavar="DATE", help="Keep the days up to this one free of incidents.")
@click.option(
    "--openings", default=0.07, metavar="SHARE", help="Share of accounts that open after the first day."
)
@click.option(
    "--closings", default=0.05, metavar="SHARE", help="Share of accounts that close before the last."
)
@click.option(
    "--cases",
    type=click.Path(),
    metavar="FILE",
    help="Write the true incidents to a .csv, .parquet or .xlsx file.",
)
@shared_options.overwrite
@shared_options.runs_on_dask
def command(
    store: str,
    events: str | None,
    cases: str | None,
    kinds: str,
    patterns: str | None,
    overwrite: bool,
    **design: Any,
) -> None:
    """Simulate balances with planted events or incidents into a new STORE.

    \b
    Example:
      robustdask simulate bank.zarr --series 10000 --events truth.csv
    """
    from robustdask.errors import InputError
    from robustdask.simulation.simulate import simulate, true_events, true_incidents
    from robustdask.store.balances import write_balances
    from robustdask.store.folder import locate

    for what, file, other in (("events", events, cases), ("cases", cases, events)):
        if file is not None and locate(file).is_relative_to(locate(store)):
            raise InputError(f"The {what} file {file} must be outside the store {store}.")
        table_output.check_table_file(file, overwrite, outputs=[store, other])
    if cases is not None and not design["incidents"]:
        raise InputError("--cases lists the planted incidents, so it needs --incidents.")
    if patterns is not None:
        design["patterns"] = [pattern.strip().lower() for pattern in patterns.split(",")]
    data = simulate(kinds=[kind.strip().upper() for kind in kinds.split(",")], **design)
    write_balances(data, store, overwrite=overwrite)
    first, last = data.get_index("day")[[0, -1]].date
    shared_options.record(store=store, accounts=data.sizes["series"], days=data.sizes["day"])
    click.echo(f"Wrote {counted(data.sizes['series'], 'account')}, {first} to {last}, to {store}")
    if events is not None:
        table_output.write_table(true_events(data), "true event", events, overwrite)
    if cases is not None:
        table_output.write_table(true_incidents(data), "case", cases, overwrite)
