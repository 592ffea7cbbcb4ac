"""Clustering beside the detection that it follows.

python -m benchmarks.clustering [SERIES] [--store PATH]   time and memory of cluster-series
python -m benchmarks.clustering --accuracy                against scikit-learn on all accounts in memory
"""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler

import robustdask as rd
from benchmarks.measure import print_table, robustdask, run_measured
from benchmarks.stores import cost_rows, parse_arguments, workspace

ACCURACY_SERIES = 60_000


def heavy_tailed(balances, seed=0):
    """The balances, each account multiplied by a Pareto draw with no finite variance."""
    wealth = 1 + np.random.default_rng(seed).pareto(1.5, balances.sizes["series"])
    return balances["balance"] * wealth[:, None]


def full_k_means(features, k, restarts=50):
    """The within-cluster variance of scikit-learn's k-means on all standardised rows."""
    points = StandardScaler().fit_transform(features[~np.isnan(features[:, 0])]).astype(np.float32)
    return KMeans(k, n_init=restarts, random_state=0).fit(points).inertia_ / len(points)


def accuracy():
    balances, rows = rd.simulate(ACCURACY_SERIES).compute(), []
    for name, data in {"Bank accounts": balances, "With Pareto wealth": heavy_tailed(balances)}.items():
        run = rd.detect(data)
        clusters = rd.cluster_series(run)
        print(f"{name}\n{clusters!r}\n")
        sizes, ours = clusters.dataset["size"].values, clusters.dataset.attrs["within_variance"]
        theirs = full_k_means(rd.features(run.dataset)["features"].values, len(sizes))
        figures = f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs - 1:+.2%}"
        rows.append([name, f"{sizes.sum():,}", len(sizes), f"{sizes.min():,}", *figures])
    header = ["Data", "Clustered", "K", "Smallest cluster", "Within variance", "Full k-means", "Difference"]
    print_table(header, rows)


def speed(arguments):
    with workspace(arguments) as (folder, store, tiny, size):
        for data in (tiny, store):
            run = folder / f"run-{data is store}.zarr"
            measured = {
                "`detect`, HAR": run_measured(robustdask("detect", data, "--out", run)),
                "`cluster-series`": run_measured(robustdask("cluster-series", run)),
            }
    print_table([size, "Seconds", "Against HAR", "Peak memory, MB"], cost_rows(measured))


if __name__ == "__main__":
    arguments = parse_arguments(__doc__)
    accuracy() if arguments.accuracy else speed(arguments)
