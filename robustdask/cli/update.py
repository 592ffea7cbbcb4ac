"""``robustdask update``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.ingest import reader_options
from robustdask.phrases import counted
from robustdask.readers.options import ReadOptions


@click.command("update", short_help="Score new days without refitting.")
@click.argument("run")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--events", metavar="FILE", help="Write the new events to a .csv, .parquet or .xlsx file.")
@click.option("--watch", metavar="FILE", help="Score only the accounts in this watch list.")
@click.option("--replace", is_flag=True, help="Accept new values in place of stored ones.")
@click.option("--strict", is_flag=True, help="Refuse a file that fails a check of the feed.")
@click.option("--overwrite", is_flag=True, help="Replace the --events file if it exists.")
@shared_options.runs_on_dask
@reader_options
def command(
    run: str,
    files: tuple[str, ...],
    events: str | None,
    watch: str | None,
    replace: bool,
    strict: bool,
    overwrite: bool,
    read_options: ReadOptions,
) -> None:
    """Append new days to a run's balances, score them without refitting, and log the alerts.

    With no FILE, the days that the store already has beyond the run are scored. The flags from --layout on
    say how to read a file, as in "robustdask ingest".

    \b
    Example:
      robustdask update run.zarr 2024-03-01.csv --strict --events alerts-2024-03-01.csv
    """
    from robustdask.jobs.daily.update import update_for
    from robustdask.store.folder import locate

    table_output.check_table_file(
        events,
        overwrite,
        outputs=[run],
        inputs=[*files, watch, read_options.opening, read_options.attributes],
    )
    data = files[0] if len(files) == 1 else list(files) or None
    file = None if events is None else locate(events)
    result, written = update_for(file, run, data, read_options, replace=replace, strict=strict, watch=watch)
    shared_options.record(run=str(result.run.path), **result.to_dict())
    click.echo(result)
    table_output.show_events(result.events)
    if len(withdrawn := result.alerts[result.alerts["action"] == "withdrawn"]):
        click.echo("\nWithdrawn: ", nl=False)
        table_output.show_alerts(withdrawn, every_row=False)
    if written is not None:
        click.echo(f"\nWrote {counted(len(written), 'event')} to {events}")
