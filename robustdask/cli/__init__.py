"""The command line. It parses arguments, calls the Python API and prints what comes back.

Each command is a module of the same name with a function ``command``, whose docstring and flags are its help
and its entry in the manual. Start with a short one, such as ``undo``. The commands share ``shared_options``
(flags), ``table_output`` (printing and writing tables) and ``unattended`` (exit codes and the JSON summary).

A command imports its job inside its function, so that ``--help`` does not wait for numba or Zarr.
"""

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


class _LazyGroup(click.Group):
    """A group that imports a command's module only when the command is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        return import_module(f"robustdask.cli.{name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        # Commands close what they open, so Python can skip its slow search for reference cycles at exit.
        atexit.register(gc.freeze)
        with collecting_rarely(), unattended.terminal_safe_output(), unattended.exiting_with_codes():
            return super().invoke(ctx)


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="robustdask")
def main() -> None:
    """Find spikes and level shifts in daily bank-account balances.

    Start with "robustdask demo". With your own data, "ingest" reads files into a store of balances, "detect"
    fits a run to the store, and "update" adds each morning's file to the run and raises alerts.

    Results go to standard output, and progress and errors to standard error. The text printed for people may
    change between releases, so give programs --json or an exported table.

    With --json, every command but "info" prints one object, whether or not it succeeds. Its fields are
    command, version, format_version, exit_code, error (a message or null), seconds and result. Each command's
    help lists the fields of its result, which may be empty after a failure.

    \b
    Exit codes:
      0    Done.
      1    Bad input, an output that exists, or a missing or damaged store.
      2    Wrong usage. There is no JSON if the flags cannot be parsed.
      69   The cluster is unreachable, was lost or does not match. Mend it and repeat.
      74   Storage failed: a full disk, no permission, a lost connection. Mend it and repeat.
      75   Another process is writing the store or run. Repeat later.
      130  Stopped by Ctrl-C. Repeat to resume.
      143  Stopped by SIGTERM. Repeat to resume.
    """
