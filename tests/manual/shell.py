"""Running a block of sh in bash, with its ``robustdask`` commands served by this process.

A new process takes seconds to import the libraries and load the kernels. So ``robustdask`` is a shell
function that hands over its folder, environment and arguments. Quoting, patterns, pipes and redirections
are still bash's own work. The function reads no standard input, and serves one command at a time.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pytest
from click.testing import CliRunner

from robustdask.cli import main

# One line, so that bash's line numbers stay close to the block's.
_PRELUDE = (
    "set -euo pipefail; robustdask() { local status; "
    'printf "%s\\0" "$PWD" "$@" >"$_post/call"; env -0 >"$_post/environment"; '
    'echo >&"$_calls"; read -r status <&"$_answers"; '
    'cat "$_post/stderr" >&2; cat "$_post/stdout" || true; return "$status"; }; '
)


def run(code):
    """Run a block in a new shell in the current folder, up to its first failure. Return the exit code."""
    if os.name != "posix":
        pytest.skip("The examples in sh need bash, and pipes that it can inherit.")
    (calls, their_calls), (their_answers, answers) = os.pipe(), os.pipe()
    with tempfile.TemporaryDirectory() as post, os.fdopen(calls) as incoming:
        environment = os.environ | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "_post": post,
            "_calls": str(their_calls),
            "_answers": str(their_answers),
        }
        theirs = their_calls, their_answers
        with subprocess.Popen(
            ["bash", "-c", _PRELUDE + code], env=environment, stdin=subprocess.DEVNULL, pass_fds=theirs
        ) as shell:
            for descriptor in theirs:
                os.close(descriptor)
            # If a command crashes, closing the pipe ends the shell that waits for its answer.
            with os.fdopen(answers, "w", buffering=1) as outgoing:
                for _ in incoming:
                    print(_serve(Path(post)), file=outgoing)
    return shell.returncode


def _fields(file):
    return os.fsdecode(file.read_bytes()).split("\0")[:-1]


def _serve(post):
    folder, *arguments = _fields(post / "call")
    environment = dict(field.split("=", 1) for field in _fields(post / "environment"))
    with chdir(folder), patch.dict(os.environ, environment, clear=True):
        result = CliRunner().invoke(main, arguments, prog_name="robustdask", catch_exceptions=False)
    (post / "stdout").write_bytes(result.stdout_bytes)
    (post / "stderr").write_bytes(result.stderr_bytes)
    return result.exit_code
