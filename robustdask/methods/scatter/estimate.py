"""``robustdask.scatter``: labelled series in, a labelled estimate out."""

import hashlib
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from robustdask import execution
from robustdask.kernels.scatter.estimators import estimate
from robustdask.methods.scatter.request_checks import Plan, check_room, check_size, make_plan
from robustdask.methods.scatter.tiles import TiledAxes
from robustdask.store import folder
from robustdask.store.panel import as_panel, whole_histories
from robustdask.store.scatter import open_scatter, scatter_dataset, writing
from robustdask.store.schema import FORMAT_VERSIONS


def scatter(
    residual: xr.DataArray | xr.Dataset,
    *,
    method: str = "com",
    out: folder.PathLike | None = None,
    overwrite: bool = False,
    eigen: str = "auto",
    scale: str | None = None,
    target: str | np.ndarray | None = None,
    subset_fraction: float | None = None,
) -> xr.Dataset:
    """Estimate the centre and scatter matrix of many series, and each day's Mahalanobis distance.

    Parameters
    ----------
    residual
        Values over ``series`` and ``day``: residuals, their differences or raw balances. Of a Dataset, the
        variable ``residual``.
    method
        "com" (comedian), "ogk" (orthogonalised Gnanadesikan-Kettenring), "mrcd" (minimum regularised
        covariance determinant) or "feau" (the paper's non-robust benchmark).
    out
        A Zarr store for the tiles and the result, needed above 5,000 series. The same call resumes an
        interrupted store and reopens a finished one.
    overwrite
        Replace a finished store, or one made from other data or options.
    eigen
        "exact" takes all eigenvectors of the pairwise matrix. "streamed" takes the leading ones from the
        tiles and keeps the rest as a diagonal. "auto" is exact up to 5,000 series.
    scale
        For COM, "mad" (the default, as in the paper) or "nmad", which is consistent at the normal. For OGK
        and MRCD, "tau" (the default) or "qn".
    target
        MRCD's target for the standardised series: "identity" (the default), "equicorrelation", or a
        positive definite matrix in the order of ``series``.
    subset_fraction
        The share of the days in MRCD's subset, from 0.5 to 1. The default is 0.75.

    Returns
    -------
    xarray.Dataset
        Lazy ``covariance(series, other)``, ``center(series)`` and ``distance(day)``. The covariance is
        ``factor @ factor.T + diag(diagonal)``. ``joint(series)`` marks the series that were estimated
        together, and ``pairwise(row, column)`` is their standardised matrix. MRCD adds ``subset(day)``.
        The attributes are the options as they were resolved, ``eigenvectors`` for how many were taken, and
        MRCD's ``rho``. FEAU has no ``pairwise``, and only the attribute ``method``.

    Raises
    ------
    InputError
        If an option does not suit the method, or the request is too large for the method, the memory or the
        disk.
    OutputExistsError
        If ``out`` holds something other than a scatter or, without ``overwrite``, one of other data or
        options.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 2.1. Equation (10) is the distance.

    Maronna and Zamar (2002) for OGK, Sajesh and Srinivasan (2012) for COM, and Boudt, Rousseeuw, Vanduffel
    and Verdonck (2020) for MRCD, as cited there.

    Examples
    --------
    >>> import robustdask as rd
    >>> fit = rd.lte(rd.simulate(series=20, days=200))
    >>> result = rd.scatter(fit["residual"], method="com", out="cov.zarr")
    >>> result["covariance"].shape, result["distance"].shape, result.attrs["eigen"]
    ((20, 20), (200,), 'exact')
    """
    panel = as_panel(residual, "residual")
    plan = make_plan(
        len(panel), method, eigen=eigen, scale=scale, target=target, subset_fraction=subset_fraction
    )
    path = None if out is None else folder.locate(out)
    check_size(plan, len(panel), panel.sizes["day"])
    check_room(plan, len(panel), panel.sizes["day"], path)
    if path is not None:
        folder.check_replaceable(path, "scatter", overwrite=True)
    return fit_panel(panel.copy(deep=False, data=load_values(panel)), plan, path, overwrite=overwrite)


def load_values(panel: xr.DataArray) -> np.ndarray:
    """A panel's values in memory. Every pair of series meets, and they are small beside their matrix."""
    if not isinstance(panel.data, da.Array):
        return np.ascontiguousarray(panel.values)
    blocks = whole_histories(panel).to_delayed().ravel()
    return np.ascontiguousarray(np.concatenate(execution.compute(list(blocks), "Reading the series")))


def fit_panel(panel: xr.DataArray, plan: Plan, path: Path | None, *, overwrite: bool) -> xr.Dataset:
    """Carry out a checked plan on a panel that is in memory."""
    if path is None:
        results, attrs = _estimate_arrays(panel.values, plan, TiledAxes(plan.streamed))
        return scatter_dataset(panel.get_index("series"), panel.get_index("day"), results, attrs)
    with writing(path, _input_digest(panel, plan), overwrite=overwrite) as draft:
        if draft is not None:
            draft.finish(panel, *_estimate_arrays(panel.values, plan, TiledAxes(plan.streamed, draft)))
    return open_scatter(path)


def _resolved_options(plan: Plan) -> dict[str, Any]:
    estimator = plan.estimator
    options: dict[str, Any] = {"method": estimator.method}
    if estimator.scale:
        options["scale"] = estimator.scale
    if estimator.method == "mrcd":
        options["target"] = estimator.target if isinstance(estimator.target, str) else "matrix"
        options["subset_fraction"] = estimator.subset_fraction
    return options


def _input_digest(panel: xr.DataArray, plan: Plan) -> str:
    """A digest of everything that the result depends on."""
    labels = panel.get_index("series").tolist(), str(panel.get_index("day")[0]), panel.shape
    digest = hashlib.sha256(
        repr((FORMAT_VERSIONS["scatter"], _resolved_options(plan), plan.streamed, labels)).encode()
    )
    digest.update(np.ascontiguousarray(panel.values).data)
    if not isinstance(plan.estimator.target, str):
        digest.update(plan.estimator.target.data)
    return digest.hexdigest()[:32]


def _estimate_arrays(
    rows: np.ndarray, plan: Plan, axes: TiledAxes
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    # The dense algebra runs here, between Dask's tasks, on as many cores as those were given.
    with threadpool_limits(dask.config.get("num_workers", None)):
        result, joint = estimate(rows, plan.estimator, axes)
    results = {
        "center": result.center,
        "distance": np.sqrt(result.squared_distance),
        "factor": result.factor,
        "diagonal": result.diagonal,
        "joint": joint,
    }
    attrs = _resolved_options(plan)
    if axes.n_axes is not None:
        attrs.update(eigen="streamed" if plan.streamed else "exact", eigenvectors=axes.n_axes)
    if axes.matrix is not None:
        results["pairwise"] = axes.matrix
    if result.subset is not None:
        results["subset"], attrs["rho"] = result.subset, result.rho
    return results, attrs
