"""``robustdask monte-carlo``."""

import io

import click

from robustdask.cli import shared_options
from robustdask.methods.catalog import STUDY_METHODS


@click.command("monte-carlo", short_help="Reproduce the paper's simulation study.")
@click.argument("out", metavar="DIR", type=click.Path())
@click.option(
    "--replications", default=500, show_default=True, metavar="N", help="Replications of each method."
)
@click.option(
    "--methods",
    default=",".join(STUDY_METHODS),
    show_default=True,
    metavar="LIST",
    help="Methods, with commas between them.",
)
@click.option("--seed", default=0, show_default=True, metavar="S", help="Seed of the whole study.")
@click.option("--series", default=600, show_default=True, metavar="N", help="Series in each panel.")
@click.option("--days", default=400, show_default=True, metavar="N", help="Days in each panel.")
@shared_options.runs_on_dask
def command(out: str, replications: int, methods: str, seed: int, series: int, days: int) -> None:
    """Run the paper's Monte Carlo study, and print its tables beside the paper's.

    DIR gets table.csv, roc.csv and roc.png, and keeps each replication. Run the command again to resume,
    or to add methods or replications.
    """
    from robustdask.jobs.studies.monte_carlo import monte_carlo
    from robustdask.plot import roc
    from robustdask.store import disk, places

    chosen = [method.strip() for method in methods.split(",")]
    study = monte_carlo(out, replications=replications, methods=chosen, seed=seed, series=series, days=days)
    roc(study)[0].figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    disk.write(places.locate(out) / "roc.png", image.getvalue())
    shared_options.record(study=out, replications=replications, methods=chosen)
    click.echo(study, nl=False)
