"""Running robustdask's commands in this process, which is much quicker than starting another."""

import json

from click.testing import CliRunner

from robustdask.cli import main


def invoke(*arguments, code=0):
    """Run a command, check that it exits with ``code``, and return click's record of its output."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def invoke_json(*arguments):
    """The result that a command prints with ``--json``, which must be strict JSON."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(invoke(*arguments, "--json").stdout, parse_constant=refuse)["result"]
