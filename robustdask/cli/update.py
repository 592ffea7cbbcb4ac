"""``robustdask update``."""

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.ingest import reader_options
from robustdask.cli.unattended import record_result
from robustdask.phrases import counted
from robustdask.readers.options import ReadOptions


@click.command("update", short_help="Score new days without refitting.")
@click.argument("run")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--events", metavar="FILE", help="Write the new events to a .csv, .parquet or .xlsx file.")
@click.option(
    "--watch",
    metavar="FILE",
    help='Score only the accounts in this file, such as the watch list of "robustdask cluster-series".',
)
@click.option(
    "--replace", is_flag=True, help="Accept a file that contradicts stored balances, and replace them."
)
@click.option(
    "--strict",
    is_flag=True,
    help="Refuse a file that fails a check of the feed, with exit code 1, instead of warning.",
)
@click.option("--overwrite", is_flag=True, help="Replace the --events file if it exists.")
@shared_options.job_options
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
    """Append new days to the balances of a RUN, score them without refitting, and log the alerts.

    Each FILE is first checked against the store's recent days, for faults such as a wrong unit or missing
    accounts. With no FILE, the days that the store already has beyond the run are scored. Repeating a command
    is safe. The flags from --layout on say how to read a file, as in "robustdask ingest".

    With --json, the result has run, store, new_events, retyped_events, withdrawn_events, held_back, alerts
    (the changes counted by action, or null with no log), warnings (each with a kind and a message),
    scored_accounts, scored_days, fit_age and drift. What was appended is in new_days, skipped_days,
    new_accounts, absent_accounts, replaced_values, repaired_values and reordered.

    \b
    Example:
      robustdask update run.zarr 2024-03-01.csv --strict --events alerts-2024-03-01.csv
    """
    from robustdask.jobs.daily.update import update_and_export
    from robustdask.store.folder import locate

    table_output.check_table_file(
        events,
        overwrite,
        outputs=[run],
        inputs=[*files, watch, read_options.opening, read_options.attributes],
    )
    data = files[0] if len(files) == 1 else list(files) or None
    events_path = None if events is None else locate(events)
    result, written_events = update_and_export(
        events_path, run, data, read_options, replace=replace, strict=strict, watch=watch
    )
    record_result(run=str(result.run.path), **result.to_dict())
    click.echo(result)
    table_output.show_events(result.events)
    if len(withdrawn := result.alerts[result.alerts["action"] == "withdrawn"]):
        click.echo("\nWithdrawn: ", nl=False)
        table_output.show_alerts(withdrawn, every_row=False)
    if written_events is not None:
        click.echo(f"\nWrote {counted(len(written_events), 'event')} to {events}")
