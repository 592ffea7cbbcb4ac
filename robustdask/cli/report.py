"""``robustdask report``."""

import click
from click.core import ParameterSource

from robustdask.cli import shared_options
from robustdask.cli.unattended import record_result


@click.command("report", short_help="Write the morning's page, or a run's full report.")
@click.argument("run", metavar="RUN")
@click.argument("path", metavar="FILE.html")
@click.option(
    "--since",
    metavar="DATE",
    help="Write the morning's page, about the updates that ended on this day of the data or later, as "
    "YYYY-MM-DD.",
)
@click.option(
    "--top",
    default=12,
    metavar="N",
    help="Show at most N events (up to 200) or, with --since, alerts (up to 500). Counts and sums always "
    "cover all.  [default: 12; with --since, 500]",
)
@shared_options.overwrite_option
@shared_options.job_options
def command(run: str, path: str, since: str | None, top: int, overwrite: bool) -> None:
    """Write one self-contained page about a run, to read, print or send to a colleague.

    With --since it is the morning's page: the alerts that are new, revised and withdrawn, the money involved,
    the state of the feed, and each alert with its reason, chart and transactions. Without --since it is the
    full report, with the highest events of all days. Either page holds the ids, balances and transactions of
    the accounts that it shows.

    With --json, the result has report (the path).

    \b
    Example:
      robustdask report run.zarr today.html --since 2024-03-01
    """
    from robustdask.views.report import DEFAULT_TOP, report

    is_given = click.get_current_context().get_parameter_source("top") != ParameterSource.DEFAULT
    written = report(run, path, since=since, top=top if is_given else DEFAULT_TOP, overwrite=overwrite)
    record_result(report=str(written))
    click.echo(f"Wrote {written}")
