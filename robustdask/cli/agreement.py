"""``robustdask agreement``."""

import click

from robustdask.cli import shared_options


@click.command("agreement")
@click.argument("paths", nargs=-1, required=True, metavar="RUN RUN...")
@click.option(
    "--within", type=int, default=1, show_default=True, metavar="DAYS", help="Slack in an event's day."
)
@shared_options.json_summary
def command(paths: tuple[str, ...], within: int) -> None:
    """Show the share of each run's events that the others found."""
    import robustdask as rd

    table = rd.agreement({path: path for path in paths}, within=within)
    shared_options.record(agreement=table.to_dict("index"))
    click.echo("Share of the row's events that the column also found")
    click.echo(table.to_string(float_format="{:.1%}".format, na_rep="no events"))
