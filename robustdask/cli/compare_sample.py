"""``robustdask compare-sample``."""

import click

from robustdask.cli import shared_options
from robustdask.phrases import counted


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


@click.command("compare-sample", short_help="Check that a sample represents the whole.")
@click.argument("store")
@click.option("--sample", type=int, metavar="N", help="A random sample of N accounts, as in detect.")
@click.option("--ids", metavar="FILE", help="The accounts in this file, one id a line.")
@click.option("--seed", type=int, default=0, show_default=True, metavar="S", help="The sample's seed.")
@click.option("--screen/--no-screen", default=True, help="Count only accounts that pass the screening.")
@shared_options.runs_on_dask
def command(store: str, sample: int | None, ids: str | None, seed: int, screen: bool) -> None:
    """Check that a sample of accounts represents the whole store."""
    import robustdask as rd
    from robustdask.jobs.sources import read_ids

    if sample is None and ids is None:
        raise click.UsageError("Give --sample or --ids.")
    balances = rd.open_balances(store)
    chosen = rd.subset(balances, sample=sample, ids=None if ids is None else read_ids(ids), seed=seed)
    check = rd.compare_sample(chosen, balances, screen=screen)
    quartiles = (
        check["percentiles"].sel(quantile=[0.25, 0.5, 0.75]).to_series().unstack(["quantile", "group"])
    )
    table = quartiles.sort_index(axis=1)
    table["distance", ""] = check["distance"].to_series()
    sampled, accounts = check["accounts"].values.tolist()
    distance, chance = check["distance"].to_series().to_dict(), check.attrs["chance"]
    shared_options.record(sample=sampled, population=accounts, distance=distance, chance=chance)
    click.echo(f"{sampled:,} of {counted(accounts, 'account')}\n")
    click.echo(table.to_string(float_format=_figure))
    click.echo(f"\nBy chance, a feature's distance exceeds {chance:.3f} once in 100 times.")
