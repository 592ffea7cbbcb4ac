"""``robustdask agreement``."""

import click

from robustdask.cli import shared_options
from robustdask.cli.unattended import record_result


@click.command("agreement", short_help="Compare the events of two or more runs.")
@click.argument("paths", nargs=-1, required=True, metavar="RUN RUN...")
@click.option(
    "--within",
    type=int,
    default=1,
    show_default=True,
    metavar="DAYS",
    help="Two events of one account are the same if they are at most this many days apart.",
)
@shared_options.json_option
def command(paths: tuple[str, ...], within: int) -> None:
    """Show the share of each run's events that each of the other runs also found.

    With --json, the result's agreement holds a row of shares for each RUN. They are null for a run with no
    events.

    \b
    Example:
      robustdask agreement har.zarr ogk.zarr --within 2
    """
    import robustdask as rd

    table = rd.agreement({path: path for path in paths}, within=within)
    record_result(agreement=table.to_dict("index"))
    click.echo("Share of the row's events that the column also found")
    click.echo(table.to_string(float_format="{:.1%}".format, na_rep="no events"))
