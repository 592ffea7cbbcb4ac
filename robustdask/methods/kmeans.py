"""k-means in bounded memory: restarts on a weighted sample, then refinement over all accounts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler
from threadpoolctl import ThreadpoolController

from robustdask import execution
from robustdask.errors import InputError, check_count
from robustdask.execution import results_in_groups
from robustdask.methods.subsets import sample_positions
from robustdask.store.clusterings import CLUSTERS, LEFT_OUT, MEMBERS
from robustdask.store.scratch_rows import ScratchMatrix, scratch_matrix
from robustdask.store.zarr_tables import make_table

# Balances are so heavy-tailed that a few far accounts hold much of the variance, and a plain sample would
# miss them. So the farthest are all taken, and a random sample stands for the rest.
_FARTHEST, _TYPICAL = 2**11, 2**13
# Restarts run in tasks of this many. The elbow takes one such task for each K.
_RESTARTS_PER_TASK = 10
# Refinement ends when a pass over all accounts lowers the within-cluster variance by less than this share.
_CONVERGED, _MAX_PASSES = 1e-5, 100
# A further cluster is marginal if it explains less than this share of the total variance.
_MARGINAL_GAIN = 0.025
# Far clusters are joined for as long as together they hold at most this share of the accounts.
ANOMALOUS_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class ClusterSearch:
    """How clusters are looked for. With no ``k``, the elbow up to ``max_k`` suggests one."""

    k: int | None = None
    max_k: int = 10
    restarts: int = 50
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in {"k": 2, "max_k": 2, "restarts": 1, "seed": 0}.items():
            value = getattr(self, name)
            if value is None and name == "k":
                continue
            check_count(name, value, least)
            object.__setattr__(self, name, int(value))


@dataclass(frozen=True)
class _StandardizedFeatures:
    """The standardised features of the accounts that have any."""

    rows: ScratchMatrix
    present: np.ndarray  # for each account, whether it has a row
    scaler: StandardScaler


def cluster(
    features: xr.DataArray, search: ClusterSearch, folder: Path | None
) -> tuple[xr.Dataset, pd.DataFrame]:
    """Cluster lazy features (series, feature), as in section 6 of the paper.

    Returns the variables of ``CLUSTERS`` and the table of ``MEMBERS``. The features are kept in a temporary
    file in ``folder`` meanwhile.
    """
    ids = features.get_index("series")
    with _standardize(features, folder) as points:
        sample, weights = _weighted_sample(points.rows, ids[points.present], search.seed)
        elbow, suggested, start = _search_centers(sample, weights, search)
        centers = _refine(points.rows, start)
        labels, distances = _assign(points.rows, centers)
    sizes = np.bincount(labels, minlength=len(centers))
    order = np.lexsort((np.linalg.norm(centers, axis=1), -sizes))[: np.count_nonzero(sizes)]
    numbers = np.zeros(len(centers), np.int32)
    numbers[order] = 1 + np.arange(len(order))
    values = {
        "center": centers[order],
        "size": sizes[order],
        "spread": np.bincount(labels, distances, len(centers))[order] / sizes[order],
        "feature_mean": points.scaler.mean_,
        "feature_scale": points.scaler.scale_,
        "elbow": elbow,
    }
    dataset = xr.Dataset(
        {
            name: (variable.dims, values[name].astype(variable.dtype), variable.attrs)
            for name, variable in CLUSTERS.items()
        },
        coords={"cluster": numbers[order], "feature": features["feature"], "k": 1 + np.arange(len(elbow))},
        attrs={"suggested_k": suggested, "within_variance": float(np.mean(distances**2))},
    )
    members = {"cluster": np.full(len(ids), LEFT_OUT), "distance": np.full(len(ids), np.nan)}
    members["cluster"][points.present], members["distance"][points.present] = numbers[labels], distances
    return dataset, make_table({"series": ids, **members}, MEMBERS)


@contextmanager
def _standardize(features: xr.DataArray, folder: Path | None) -> Iterator[_StandardizedFeatures]:
    width, scaler, present = features.sizes["feature"], StandardScaler(copy=False), []
    tasks = list(features.data.to_delayed().ravel())
    with scratch_matrix(width, np.float32, folder) as rows:
        # Raw features can overflow float32, and its rounding would swamp one that hardly varies.
        with scratch_matrix(width, np.float64, folder) as raw:
            for block in results_in_groups(tasks, "Features", 8 * width * features.data.chunksize[0]):
                present.append(~np.isnan(block[:, 0]))
                if present[-1].any():
                    raw.append(kept := block[present[-1]])
                    scaler.partial_fit(kept)
            if len(raw) < 2:
                raise InputError(f"Clustering needs at least 2 analysed accounts, and there are {len(raw)}.")
            for _, slab in raw.slabs():
                rows.append(scaler.transform(slab))
        yield _StandardizedFeatures(rows, np.concatenate(present), scaler)


def _weighted_sample(rows: ScratchMatrix, ids: pd.Index, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows in the order of their ids, and how many accounts each stands for."""
    weights = np.ones(len(rows))
    if len(rows) > _FARTHEST + _TYPICAL:
        squared_norms = np.concatenate([_squared_norms(slab) for _, slab in rows.slabs()])
        # Accounts that tie at the cut all stay with the rest, so that their order cannot matter.
        rest = np.flatnonzero(squared_norms <= np.partition(squared_norms, -_FARTHEST - 1)[-_FARTHEST - 1])
        weights[rest] = 0
        weights[rest[sample_positions(ids[rest], _TYPICAL, seed)]] = len(rest) / _TYPICAL
    chosen = weights > 0
    sample = np.concatenate([slab[chosen[positions]] for positions, slab in rows.slabs()])
    order = ids[chosen].argsort()
    return sample[order], weights[chosen][order]


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows, dtype=np.float64)


def _search_centers(
    sample: np.ndarray, weights: np.ndarray, search: ClusterSearch
) -> tuple[np.ndarray, int, np.ndarray]:
    """The elbow curve from K = 1, the K that it suggests, and the best centres for the chosen K."""
    distinct = len(np.unique(sample, axis=0))
    if distinct < (search.k or 2):
        raise InputError(
            f"The accounts have {distinct} distinct sets of features: too few for {search.k or 2} clusters."
        )
    counts = np.diff([*range(0, search.restarts, _RESTARTS_PER_TASK), search.restarts]).tolist()
    seeds = np.random.SeedSequence(search.seed).generate_state(len(counts)).tolist()
    fit, data = dask.delayed(_k_means), dask.delayed((sample, weights), traverse=False)

    largest_k = min(search.max_k, distinct)
    curve = execution.compute([fit(data, k, counts[0], seeds[0]) for k in range(1, largest_k + 1)], "Elbow")
    elbow = np.array([variance for variance, _ in curve])
    suggested = suggest_k(elbow)
    k = search.k or suggested
    done = curve[k - 1 : k]
    more = [fit(data, k, count, seed) for count, seed in zip(counts, seeds, strict=True)][len(done) :]
    return elbow, suggested, min(done + execution.compute(more, "Restarts"), key=lambda result: result[0])[1]


def _k_means(
    data: tuple[np.ndarray, np.ndarray], k: int, restarts: int, seed: int
) -> tuple[float, np.ndarray]:
    """The least within-cluster variance of some restarts, and its centres."""
    sample, weights = data
    # Dask supplies the parallelism, and OpenMP's threads would add their sums in a varying order.
    with ThreadpoolController().select(user_api="openmp").limit(limits=1):
        model = KMeans(k, n_init=restarts, random_state=seed).fit(sample, sample_weight=weights)
    return model.inertia_ / weights.sum(), model.cluster_centers_


def suggest_k(elbow: np.ndarray) -> int:
    """The least K, 2 or more, after which every further cluster is marginal. ``elbow`` starts at K = 1."""
    worthwhile = np.flatnonzero(-np.diff(elbow) >= _MARGINAL_GAIN * elbow[0])
    return 2 + int(worthwhile.max(initial=0))


def _nearest(slab: np.ndarray, centers: np.ndarray) -> np.ndarray:
    centers = centers.astype(np.float32)
    return (np.square(centers).sum(axis=1) / 2 - slab @ centers.T).argmin(axis=1)


def _refine(rows: ScratchMatrix, centers: np.ndarray) -> np.ndarray:
    """Lloyd's iterations over all rows. Each pass adds up the slabs' sums and counts."""
    centers, previous = centers.astype(np.float64), np.inf
    total = sum(_squared_norms(slab).sum() for _, slab in rows.slabs())
    with execution.progress_bar("Refining", None, "pass") as bar, ThreadpoolController().limit(limits=1):
        for _ in range(_MAX_PASSES):
            sums, sizes = np.zeros(centers.shape), np.zeros(len(centers))
            for _, slab in rows.slabs():
                belongs = (_nearest(slab, centers) == np.arange(len(centers))[:, None]).astype(np.float32)
                sums += belongs @ slab
                sizes += belongs.sum(axis=1)
            np.divide(sums, sizes[:, None], out=centers, where=sizes[:, None] > 0)
            within = total - sizes @ _squared_norms(centers)
            bar.update()
            if previous - within <= _CONVERGED * abs(within):
                break
            previous = within
    return centers


def _assign(rows: ScratchMatrix, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest centre, and its distance from it."""
    labels, distances = np.empty(len(rows), np.int32), np.empty(len(rows))
    with ThreadpoolController().limit(limits=1):
        for positions, slab in rows.slabs():
            labels[positions] = _nearest(slab, centers)
            distances[positions] = np.sqrt(_squared_norms(slab - centers[labels[positions]]))
    return labels, distances


def anomalous_clusters(clusters: xr.Dataset) -> list[int]:
    """The cluster that lies farthest from the average account, and the next farthest while all are few.

    Distance counts the centre's and the spread about it: the paper's cluster is both far and loose.
    One very large account can make a cluster by itself, and would otherwise be the whole watch list.
    """
    farthest = clusters.sortby(-(clusters["center"] ** 2).sum("feature") - clusters["spread"] ** 2)
    few = farthest["size"].values.cumsum() <= ANOMALOUS_SHARE * clusters["size"].values.sum()
    return sorted(farthest["cluster"].values[: max(few.sum(), 1)].tolist())


def check_clusters(chosen: int | Sequence[int], count: int) -> list[int]:
    """A user's choice among ``count`` clusters, as a sorted list."""
    numbers = np.unique(chosen)
    if numbers.dtype.kind not in "iu" or not len(numbers) or numbers[0] < 1 or numbers[-1] > count:
        raise InputError(f"anomalous must be one or more cluster numbers from 1 to {count}, not {chosen!r}.")
    return numbers.tolist()
