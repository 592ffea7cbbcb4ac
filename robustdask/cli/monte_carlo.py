"""``robustdask monte-carlo``."""

from pathlib import Path

import click

from robustdask.cli import options


@click.command("monte-carlo", short_help="Reproduce the paper's simulation study.")
@click.argument("out", metavar="DIR", type=click.Path())
@click.option(
    "--replications", default=500, show_default=True, metavar="N", help="Replications of each method."
)
@click.option(
    "--methods",
    default="ogk,mrcd,com,feau,ar",
    show_default=True,
    metavar="LIST",
    help="Methods, with commas between them; ar is RobAR(1).",
)
@click.option("--seed", default=0, show_default=True, metavar="S", help="Seed of the whole study.")
@click.option("--series", default=600, show_default=True, metavar="N", help="Series in each panel.")
@click.option("--days", default=400, show_default=True, metavar="N", help="Days in each panel.")
@options.runs_on_dask
def command(out: str, replications: int, methods: str, seed: int, series: int, days: int) -> None:
    """Run the paper's Monte Carlo study, and print its tables beside the paper's.

    DIR gets table.csv, roc.csv and roc.png, and keeps each replication. Run the command again to resume,
    or to add methods or replications.
    """
    from robustdask.jobs.monte_carlo import monte_carlo
    from robustdask.plot import roc

    chosen = [method.strip() for method in methods.split(",")]
    study = monte_carlo(out, replications=replications, methods=chosen, seed=seed, series=series, days=days)
    roc(study)[0].figure.savefig(Path(out).expanduser() / "roc.png", dpi=100)
    options.record(study=out, replications=replications, methods=chosen)
    click.echo(study, nl=False)
