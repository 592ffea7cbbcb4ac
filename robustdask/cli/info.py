"""``robustdask info``."""

import json

import click

from robustdask.cli import shared_options


@click.command("info")
@click.argument("path", metavar="STORE_OR_RUN")
@click.option("--json", "as_json", is_flag=True, help="Print the facts as JSON.")
@click.option("--verify", is_flag=True, help="Also read every chunk and verify its checksum.")
@shared_options.execution_options
def command(path: str, as_json: bool, verify: bool) -> None:
    """Describe a store, run, model or scatter, and check it."""
    from robustdask.jobs.info import describe

    description = describe(path, verify=verify)
    click.echo(json.dumps(description.facts, indent=2) if as_json else description.text)
