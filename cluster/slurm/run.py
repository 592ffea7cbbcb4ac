"""Run one robustdask command on workers that SLURM starts for it, and cancel them when it ends.

python run.py --interface ib0 --jobs 10 -- detect bank.zarr --out run.zarr
"""

import runpy
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from dask_jobqueue import SLURMCluster
from distributed import Client, Security
from distributed.deploy.utils import nprocesses_nthreads


@contextmanager
def certificate(shared: str) -> Iterator[Security]:
    """TLS for this command alone, in a private folder. dask-jobqueue's own files can outlive its cluster."""
    made = Security.temporary()
    Path(shared).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".robustdask-tls-", dir=Path(shared).absolute()) as folder:
        cert, key = Path(folder, "member.pem"), Path(folder, "member.key")
        cert.write_text(made.tls_worker_cert)
        key.write_text(made.tls_worker_key)
        files = {
            f"tls_{role}_{kind}": str(file)
            for role in ("client", "scheduler", "worker")
            for kind, file in (("cert", cert), ("key", key))
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files)


@click.command(context_settings={"show_default": True}, help=__doc__)
@click.option("--interface", required=True, help="The network interface that joins the nodes, such as ib0.")
@click.option("--jobs", default=4, type=click.IntRange(1), help="SLURM jobs to submit.")
@click.option("--cores", default=8, type=click.IntRange(1), help="Cores of each job.")
@click.option("--processes", type=click.IntRange(1), help="Processes that share a job's cores and memory.")
@click.option("--memory", default="8GiB", help="Memory of each job.")
@click.option("--walltime", default="02:00:00", help="Time limit of each job.")
@click.option("--queue", help="The partition.")
@click.option("--account", help="The account to charge.")
@click.option("--shared", default=".", help="A folder that all nodes see, for the workers' logs and keys.")
@click.argument("command", nargs=-1, required=True)
def run(
    jobs: int, cores: int, processes: int | None, shared: str, command: tuple[str, ...], **job: str | None
) -> None:
    # Importing dask-jobqueue makes Ctrl-C exit with 0, which would pass for a finished job.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    processes = processes or nprocesses_nthreads(cores)[0]
    if cores % processes:
        raise click.UsageError(f"{cores} cores cannot be shared evenly by {processes} processes.")
    with (
        certificate(shared) as security,
        SLURMCluster(
            n_workers=jobs * processes,  # It counts processes.
            cores=cores,
            processes=processes,
            security=security,
            log_directory=shared,
            # Dashboards admit anyone, and by default listen on every interface.
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
            **job,
        ) as cluster,
        Client(cluster),
    ):
        # In this process, so that the command finds the client and its certificate.
        sys.argv = ["robustdask", *command]
        runpy.run_module("robustdask", run_name="__main__")


if __name__ == "__main__":
    run()
