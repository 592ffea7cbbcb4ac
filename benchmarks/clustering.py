"""Clustering against scikit-learn's k-means on all accounts in memory.

python -m benchmarks.clustering
"""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler

import robustdask as rd
from benchmarks.measure import print_table

SERIES = 60_000


def heavy_tailed(balances, seed=0):
    """The balances, each account multiplied by a Pareto draw with no finite variance."""
    wealth = 1 + np.random.default_rng(seed).pareto(1.5, balances.sizes["series"])
    return balances["balance"] * wealth[:, None]


def full_k_means(features, k, restarts=50):
    """The within-cluster variance of scikit-learn's k-means on all standardised rows."""
    points = StandardScaler().fit_transform(features[~np.isnan(features[:, 0])]).astype(np.float32)
    return KMeans(k, n_init=restarts, random_state=0).fit(points).inertia_ / len(points)


def main():
    balances, rows = rd.simulate(SERIES).compute(), []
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


if __name__ == "__main__":
    main()
