"""What the tests of clusters, object storage and faults share."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil

RECIPES = Path(__file__).parent.parent / "cluster"
# The size of the simulated bank, and the options of its runs, for Python and for the command line.
ACCOUNTS, CHUNKS, FIT_DAYS, DAYS = 256, 4, 124, 130
OPTIONS, FLAGS = {"screen": False, "quantile": 0.99}, ("--no-screen", "--quantile", "0.99")
KEY, SECRET = "dummy-key-id", "dummy-secret-value"


def assert_same_table(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def write_csv(balances, file):
    table = balances["balance"].to_series().dropna().reset_index()
    table.set_axis(["account", "date", "balance"], axis=1).to_csv(file, index=False)
    return file


def wait_for(condition, seconds=120):
    """Call ``condition`` until it returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"The condition did not hold within {seconds} seconds."
        time.sleep(0.02)
    return result


def finished_chunks(run):
    """Each file that marks a chunk as done, with what would change if it were written again."""
    return {
        file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in run.glob("fit-*/histogram/c.*.0.0")
    }


def child_environment(*folders, **variables):
    """This process's environment, with ``folders`` and then its own programs first on the path."""
    path = [*map(str, folders), str(Path(sys.executable).parent), os.environ["PATH"]]
    return os.environ | {"PATH": os.pathsep.join(path)} | variables


@contextmanager
def running_process(command, **options):
    """A process that is killed, with all that it started, when the block ends."""
    with psutil.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for one in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        one.kill()


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def make_certificates(folder):
    subprocess.run([RECIPES / "make-certificates.sh", folder], check=True, capture_output=True, timeout=60)
    return folder


def loopback_interface():
    links = psutil.net_if_addrs().items()
    return next(name for name, addresses in links if any(one.address == "127.0.0.1" for one in addresses))


def process_using_port(port, processes):
    """Which of these processes or their descendants has a connection from ``port``, if any."""
    for one in (one for process in processes for one in (process, *process.children(recursive=True))):
        with suppress(psutil.NoSuchProcess):
            if any(link.laddr.port == port for link in one.net_connections("tcp")):
                return one
    return None


def listening_hosts(process):
    """The hosts on which a process and its descendants listen."""
    hosts = set()
    for one in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            hosts |= {link.laddr.ip for link in one.net_connections() if link.status == psutil.CONN_LISTEN}
    return hosts
