"""``robustdask cluster-series``."""

from typing import Any

import click

from robustdask.cli import shared_options, table_output


@click.command(
    "cluster-series",
    short_help="Narrow a run's alerts to a watch list.",
    context_settings={"show_default": True},
)
@click.argument("run", type=click.Path())
@click.option("--k", type=int, metavar="K", help="Number of clusters.  [default: suggested by the elbow]")
@click.option("--max-k", default=10, metavar="K", help="Draw the elbow curve up to this many clusters.")
@click.option("--restarts", default=50, metavar="N", help="Random starts of k-means.")
@click.option("--seed", default=0, metavar="S", help="The same seed gives the same clusters.")
@click.option(
    "--anomalous",
    type=int,
    multiple=True,
    metavar="N",
    help="Watch cluster N; may be repeated.  [default: the farthest from the average account]",
)
@click.option(
    "--compare",
    type=click.Path(),
    multiple=True,
    metavar="RUN",
    help="Add another run's overlaps to the table; may be repeated.",
)
@click.option(
    "--watch-list",
    type=click.Path(),
    metavar="FILE",
    help="Write the watch list to a .csv, .parquet or .xlsx file.",
)
@shared_options.overwrite
@shared_options.runs_on_dask
def command(
    run: str, anomalous: tuple[int, ...], watch_list: str | None, overwrite: bool, **rest: Any
) -> None:
    """Cluster the accounts of a RUN and narrow its alerts to a watch list.

    The watch list is the flagged accounts of the anomalous cluster. The run keeps the clustering, and
    a later call with the same settings reuses it.

    \b
    Example:
      robustdask cluster-series run.zarr --watch-list watch.csv
    """
    from robustdask.jobs.studies.clustering import cluster_series

    table_output.check_table_file(watch_list, overwrite)
    clusters = cluster_series(run, anomalous=anomalous or None, overwrite=overwrite, **rest)
    shared_options.record(
        run=run,
        clusters=len(clusters.table),
        anomalous=clusters.anomalous,
        watch_list=len(clusters.watch_list),
    )
    click.echo(clusters)
    table_output.write_table(clusters.watch_list, "account", watch_list, overwrite)
