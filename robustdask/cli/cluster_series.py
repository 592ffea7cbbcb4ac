"""``robustdask cluster-series``."""

from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.unattended import record_result


@click.command(
    "cluster-series",
    short_help="Narrow a run's alerts to a watch list.",
    context_settings={"show_default": True},
)
@click.argument("run", type=click.Path())
@click.option(
    "--k",
    type=int,
    metavar="K",
    help="Number of clusters.  [default: that of the stored clustering, or else the one that the elbow "
    "suggests]",
)
@click.option("--max-k", default=10, metavar="K", help="Compute the elbow curve for 1 to K clusters.")
@click.option("--restarts", default=50, metavar="N", help="Number of random starts of k-means.")
@click.option(
    "--seed", default=0, metavar="S", help="Seed of the random starts. The same seed gives the same clusters."
)
@click.option(
    "--anomalous",
    type=int,
    multiple=True,
    metavar="N",
    help="Watch the cluster with this number; may be repeated.  [default: the farthest from the average "
    "account]",
)
@click.option(
    "--compare",
    type=click.Path(),
    multiple=True,
    metavar="RUN",
    help="Also show in the table how this run's flagged accounts fall in the clusters; may be repeated.",
)
@click.option(
    "--watch-list",
    type=click.Path(),
    metavar="FILE",
    help="Write the watch list to a .csv, .parquet or .xlsx file.",
)
@shared_options.overwrite_option
@shared_options.job_options
def command(
    run: str, anomalous: tuple[int, ...], watch_list: str | None, overwrite: bool, **options: Any
) -> None:
    """Cluster the accounts of a RUN by k-means, and narrow its flagged accounts to a watch list.

    The watch list is the flagged accounts of the anomalous clusters; "robustdask update --watch" takes it.
    The run keeps the clustering, and a later call with the same settings reuses it.

    With --json, the result has run, clusters (their number), anomalous (which ones) and watch_list (its
    length).

    \b
    Example:
      robustdask cluster-series run.zarr --watch-list watch.csv
    """
    from robustdask.jobs.studies.clustering import cluster_series

    table_output.check_table_file(watch_list, overwrite)
    clusters = cluster_series(run, anomalous=anomalous or None, overwrite=overwrite, **options)
    record_result(
        run=run,
        clusters=len(clusters.table),
        anomalous=clusters.anomalous,
        watch_list=len(clusters.watch_list),
    )
    click.echo(clusters)
    table_output.write_table(clusters.watch_list, "account", watch_list, overwrite)
