"""``robustdask info``."""

import json

import click

from robustdask.cli import shared_options


@click.command("info", short_help="Check and describe a store or a run.")
@click.argument("path", metavar="STORE_OR_RUN")
@click.option(
    "--json", "as_json", is_flag=True, help="Print the facts alone as JSON, and nothing on failure."
)
@click.option("--verify", is_flag=True, help="Also read every chunk and verify its checksum.")
@shared_options.execution_options
def command(path: str, as_json: bool, verify: bool) -> None:
    """Check and describe a store, a run, a saved nhar model or a stored scatter matrix.

    With --json, the facts are path, kind, format_version and verified. A store adds accounts, days,
    first_day, last_day and revision. A run adds its settings and the fields of its summary.

    \b
    Example:
      robustdask info run.zarr --verify
    """
    from robustdask.jobs.info import describe

    description = describe(path, verify=verify)
    click.echo(json.dumps(description.facts, indent=2) if as_json else description.text)
