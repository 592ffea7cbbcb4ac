"""``robustdask monte-carlo``."""

import io

import click

from robustdask.cli import shared_options
from robustdask.cli.unattended import record_result
from robustdask.methods.catalog import STUDY_METHODS


@click.command("monte-carlo", short_help="Reproduce the paper's simulation study.")
@click.argument("out", metavar="DIR", type=click.Path())
@click.option(
    "--replications",
    default=500,
    show_default=True,
    metavar="N",
    help="Number of replications of each method.",
)
@click.option(
    "--methods",
    default=",".join(STUDY_METHODS),
    show_default=True,
    metavar="LIST",
    help="The methods to compare, with commas between them. ar is RobAR(1).",
)
@click.option("--seed", default=0, show_default=True, metavar="S", help="Seed of the whole study.")
@click.option(
    "--series", default=600, show_default=True, metavar="N", help="Number of series in each simulated panel."
)
@click.option(
    "--days", default=400, show_default=True, metavar="N", help="Number of days in each simulated panel."
)
@shared_options.job_options
def command(out: str, replications: int, methods: str, seed: int, series: int, days: int) -> None:
    """Run the paper's Monte Carlo study, and print its tables beside the paper's.

    DIR gets table.csv, roc.csv and roc.png, and keeps each replication. Run the command again to resume, or
    to add methods or replications. --seed, --series and --days must stay the same for one DIR.

    With --json, the result has study (the folder), replications and methods.

    \b
    Example:
      robustdask monte-carlo study --replications 20 --methods com,ar
    """
    from robustdask.jobs.studies.monte_carlo import monte_carlo
    from robustdask.plot import roc
    from robustdask.store import disk, places

    method_names = [method.strip() for method in methods.split(",")]
    study = monte_carlo(
        out, replications=replications, methods=method_names, seed=seed, series=series, days=days
    )
    roc(study)[0].figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    disk.write(places.locate(out) / "roc.png", image.getvalue())
    record_result(study=out, replications=replications, methods=method_names)
    click.echo(study, nl=False)
