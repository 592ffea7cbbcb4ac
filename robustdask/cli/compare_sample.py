"""``robustdask compare-sample``."""

import click

from robustdask.cli import shared_options
from robustdask.cli.unattended import record_result
from robustdask.phrases import counted


def _format_number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


@click.command("compare-sample", short_help="Check that a sample represents the whole.")
@click.argument("store")
@click.option(
    "--sample",
    type=int,
    metavar="N",
    help="Check a random sample of N accounts: the one that detect draws with the same --sample and --seed.",
)
@click.option(
    "--ids",
    metavar="FILE",
    help="Check the accounts in this file: one id on each line, or a table with a series column.",
)
@click.option(
    "--seed", type=int, default=0, show_default=True, metavar="S", help="Seed of the random sample."
)
@click.option(
    "--screen/--no-screen",
    default=True,
    help="Count only the accounts that pass the screening, or all of them.  [default: --screen]",
)
@shared_options.job_options
def command(store: str, sample: int | None, ids: str | None, seed: int, screen: bool) -> None:
    """Check that a sample of accounts represents the whole STORE.

    Give --sample or --ids. For each feature of the accounts, it prints the quartiles in the sample and in the
    store, and the distance between the two distributions.

    With --json, the result has sample and population (numbers of accounts), each feature's distance, and
    chance (the distance that a random sample exceeds once in 100 times).

    \b
    Example:
      robustdask compare-sample bank.zarr --sample 5000
    """
    import robustdask as rd
    from robustdask.jobs.sources import read_ids

    if sample is None and ids is None:
        raise click.UsageError("Give --sample or --ids.")
    balances = rd.open_balances(store)
    sampled_balances = rd.subset(
        balances, sample=sample, ids=None if ids is None else read_ids(ids), seed=seed
    )
    comparison = rd.compare_sample(sampled_balances, balances, screen=screen)
    quartiles = (
        comparison["percentiles"].sel(quantile=[0.25, 0.5, 0.75]).to_series().unstack(["quantile", "group"])
    )
    table = quartiles.sort_index(axis=1)
    table["distance", ""] = comparison["distance"].to_series()
    sample_size, population_size = comparison["accounts"].values.tolist()
    distance = comparison["distance"].to_series().to_dict()
    chance = comparison.attrs["chance"]
    record_result(sample=sample_size, population=population_size, distance=distance, chance=chance)
    click.echo(f"{sample_size:,} of {counted(population_size, 'account')}\n")
    click.echo(table.to_string(float_format=_format_number))
    click.echo(f"\nBy chance, a feature's distance exceeds {chance:.3f} once in 100 times.")
