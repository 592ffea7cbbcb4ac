"""``robustdask events``."""

import click

from robustdask.cli import shared_options, table_output


@click.command("events", short_help="Export a run's events, or change its threshold.")
@click.argument("path", metavar="RUN")
@table_output.top_option
@table_output.quantile_option
@click.option(
    "--save",
    is_flag=True,
    help="Store these events and their threshold in the run, for later updates too. Without --top or "
    "--quantile, it restores the method's own threshold.",
)
@table_output.events_option
@click.option(
    "--excluded",
    metavar="FILE",
    help="Write the accounts that were left out, with the reasons, to a .csv, .parquet or .xlsx file.",
)
@shared_options.overwrite_option
@shared_options.job_options
def command(
    path: str,
    top: int | None,
    quantile: float | None,
    save: bool,
    events: str | None,
    excluded: str | None,
    overwrite: bool,
) -> None:
    """Show or export the events of a RUN, at its own threshold or at another.

    Nothing is refitted, and the run changes only with --save. With --json, the result is that of "robustdask
    detect".

    \b
    Example:
      robustdask events run.zarr --top 100 --events alerts.csv
    """
    from robustdask.jobs.runs.run import open_run

    table_output.check_table_file(events, overwrite, outputs=[excluded])
    table_output.check_table_file(excluded, overwrite)
    run = open_run(path)
    if top is not None or quantile is not None or save:
        run = run.with_threshold(top=top, quantile=quantile, save=save)
    table_output.record_run(run)
    click.echo(run)
    table_output.show_events(run.events, events, overwrite)
    if excluded is not None:
        table_output.write_table(run.excluded, "excluded account", excluded, overwrite)
