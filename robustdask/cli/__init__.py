"""The command line: arguments in, calls out. Each command is a module with a ``command``."""

import atexit
import gc
from importlib import import_module
from typing import Any

import click

from robustdask import __version__
from robustdask.cli import unattended
from robustdask.garbage_collection import collecting_rarely

_COMMANDS = (
    "demo",
    "simulate",
    "ingest",
    "detect",
    "events",
    "update",
    "alerts",
    "review",
    "snooze",
    "undo",
    "refit",
    "backtest",
    "cluster-series",
    "report",
    "case-file",
    "info",
    "agreement",
    "compare-sample",
    "monte-carlo",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        return import_module(f"robustdask.cli.{name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        # Commands close what they open, so Python need not search every module for cycles as it ends.
        atexit.register(gc.freeze)
        with collecting_rarely(), unattended.plain_output(), unattended.exit_codes():
            return super().invoke(ctx)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="robustdask")
def main() -> None:
    """Find spikes and level shifts in daily bank-account balances.

    Start with "robustdask demo". Results go to standard output and progress to standard error.
    """
