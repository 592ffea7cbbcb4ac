"""``robustdask simulate``."""

from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result
from robustdask.phrases import counted


@click.command(
    "simulate", short_help="Simulate a store of balances.", context_settings={"show_default": True}
)
@click.argument("store", type=click.Path())
@click.option("--series", type=int, default=1000, metavar="N", help="Number of accounts.")
@click.option("--days", type=int, default=730, metavar="N", help="Number of calendar days.")
@click.option(
    "--model",
    type=click.Choice(["bank", "paper"]),
    default="bank",
    help="Simulate realistic current accounts (bank), or the process of the paper's study (paper).",
)
@click.option(
    "--seed",
    type=int,
    default=0,
    metavar="S",
    help="Seed of the simulation. The same seed gives the same balances.",
)
@click.option("--first-day", default="2021-04-01", metavar="DATE", help="The first day, as YYYY-MM-DD.")
@click.option(
    "--contamination", default=0.1, metavar="SHARE", help="Share of accounts that get events; 0 for none."
)
@click.option(
    "--events-per-account", default=1, metavar="N", help="Number of events in each account that gets them."
)
@click.option(
    "--kinds",
    default="AO,LSO,TC",
    metavar="LIST",
    help="Types of event to plant, with commas between them: AO (spike), LSO (level shift), TC (decaying "
    "change).",
)
@click.option(
    "--size",
    default=4.0,
    metavar="K",
    help="Size of each event, in standard deviations of its account's balance.",
)
@click.option(
    "--sign", type=int, metavar="1|-1", help="Plant only rises (1) or only falls (-1).  [default: both]"
)
@click.option(
    "--event-day",
    type=int,
    metavar="N",
    help="Plant every event on day N, where the first day is 1.  [default: random days]",
)
@click.option(
    "--events",
    type=click.Path(),
    metavar="FILE",
    help="Write the planted events to a .csv, .parquet or .xlsx file.",
)
@click.option("--incidents", default=0.0, metavar="SHARE", help="Share of accounts that get an incident.")
@click.option(
    "--patterns",
    metavar="LIST",
    help="Patterns of incident to plant, with commas between them: emptying, large_debit, large_credit, "
    "pass_through, burst, overdraft, new_account, waking, unusual.  [default: all]",
)
@click.option("--incidents-after", metavar="DATE", help="Plant incidents only after this day.")
@click.option(
    "--openings", default=0.07, metavar="SHARE", help="Share of accounts that open after the first day."
)
@click.option(
    "--closings", default=0.05, metavar="SHARE", help="Share of accounts that close before the last day."
)
@click.option(
    "--cases",
    type=click.Path(),
    metavar="FILE",
    help='Write the planted incidents to a .csv, .parquet or .xlsx file, which "robustdask backtest '
    '--cases" reads.',
)
@shared_options.overwrite_option
@shared_options.job_options
def command(
    store: str,
    events: str | None,
    cases: str | None,
    kinds: str,
    patterns: str | None,
    overwrite: bool,
    **design: Any,
) -> None:
    """Simulate daily balances with planted events or incidents, and write them to a new STORE.

    An event is one of the paper's outliers: a spike, a level shift or a decaying change. An incident is a
    pattern of payments that an analyst would want to hear of, such as an account being emptied. Incidents,
    openings and closings are for the model bank.

    With --json, the result has store (its path), accounts and days.

    \b
    Example:
      robustdask simulate bank.zarr --series 10000 --events truth.csv
    """
    from robustdask.errors import InputError
    from robustdask.simulation.simulate import simulate, true_events, true_incidents
    from robustdask.store.balances import write_balances
    from robustdask.store.folder import locate

    for label, file, other_file in (("events", events, cases), ("cases", cases, events)):
        if file is not None and locate(file).is_relative_to(locate(store)):
            raise InputError(f"The {label} file {file} must be outside the store {store}.")
        table_output.check_table_file(file, overwrite, outputs=[store, other_file])
    if cases is not None and not design["incidents"]:
        raise InputError("--cases lists the planted incidents, so it needs --incidents.")
    if patterns is not None:
        design["patterns"] = [pattern.strip().lower() for pattern in patterns.split(",")]
    data = simulate(kinds=[kind.strip().upper() for kind in kinds.split(",")], **design)
    write_balances(data, store, overwrite=overwrite)
    first, last = data.get_index("day")[[0, -1]].date
    record_result(store=store, accounts=data.sizes["series"], days=data.sizes["day"])
    click.echo(f"Wrote {counted(data.sizes['series'], 'account')}, {first} to {last}, to {store}")
    if events is not None:
        table_output.write_table(true_events(data), "true event", events, overwrite)
    if cases is not None:
        table_output.write_table(true_incidents(data), "case", cases, overwrite)
