"""``robustdask events``."""

import click

from robustdask.cli import shared_options, table_output


@click.command("events", short_help="Export a run's events, or change its threshold.")
@click.argument("path", metavar="RUN")
@table_output.top
@table_output.quantile
@click.option(
    "--save",
    is_flag=True,
    help="Make these the run's stored events. Alone, restores the method's own threshold.",
)
@table_output.events_file
@click.option(
    "--excluded",
    metavar="FILE",
    help="Write the accounts left out, with reasons, to .csv, .parquet or .xlsx.",
)
@shared_options.overwrite
@shared_options.runs_on_dask
def command(
    path: str,
    top: int | None,
    quantile: float | None,
    save: bool,
    events: str | None,
    excluded: str | None,
    overwrite: bool,
) -> None:
    """Show or export a run's events, at another threshold if wanted.

    Nothing is refitted.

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
